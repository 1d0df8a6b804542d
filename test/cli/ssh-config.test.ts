import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { generatedArguments } from '../../src/cli/proxy-ssh.js';
import { type SshConfigInput, sshFiles } from '../../src/cli/ssh-config.js';
import { temporaryFolder } from '../support/processes.js';

const input: SshConfigInput = {
  home: '/home/a',
  cluster: 'corp',
  proxy: { host: 'access.example.com', port: 443 },
  hostKeys: ['ssh-ed25519 AAAA old', 'ssh-ed25519 BBBB'],
  command: ['/bin/chaperone'],
};

/** What OpenSSH makes of the file for a host. It connects to nothing. */
function settings(changes: Partial<SshConfigInput>, host: string): string[] {
  const file = join(temporaryFolder(), 'config');
  writeFileSync(file, sshFiles({ ...input, ...changes }).sshConfig);
  return execFileSync('ssh', ['-GT', '-F', file, host], { encoding: 'utf8' }).split('\n');
}

test('plain SSH goes to the separate address where there is one', () => {
  expect(settings({}, 'corp')).toEqual(expect.arrayContaining(['hostname access.example.com', 'port 443']));
  expect(settings({ ssh: { host: '::1', port: 22 } }, 'corp')).toEqual(
    expect.arrayContaining(['hostname ::1', 'port 22']),
  );
});

test('its ProxyCommand is the one that starts without the option parser', () => {
  const [, , ...args] = settings({}, 'web-1.corp')
    .find((line) => line.startsWith('proxycommand'))!
    .split(' ');
  expect(generatedArguments(args)).toEqual(['/home/a', "'%n'"]);
});

test('a name that would end the quotes of its ProxyCommand never reaches the shell', () => {
  const file = join(temporaryFolder(), 'config');
  // Newer OpenSSH refuses such a name on its command line, so it comes from HostName and a second pass.
  const proxyFor = (name: string) => {
    writeFileSync(file, `Host alias\n  HostName "${name}"\nMatch final\n${sshFiles(input).includable}`);
    return execFileSync('ssh', ['-GT', '-F', file, 'alias'], { encoding: 'utf8' }).includes('proxycommand');
  };
  expect([proxyFor('web-1.corp'), proxyFor("a'$(id)'.corp")]).toEqual([true, false]);
});

test('every host key of the cluster is known under its name', () => {
  expect(sshFiles(input).knownHosts).toBe('corp ssh-ed25519 AAAA\ncorp ssh-ed25519 BBBB\n');
});

test.each([
  { home: '/a\nLocalCommand x' },
  { home: '/${HOME}' },
  { cluster: '*' },
  { proxy: { host: 'a b', port: 1 } },
])('what the file cannot hold as text is refused: %j', (changes) => {
  expect(() => sshFiles({ ...input, ...changes })).toThrow('cannot hold');
});
