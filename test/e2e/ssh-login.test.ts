import { generateKeyPairSync } from 'node:crypto';
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseCertificate, signCertificate } from '../../proxy/ssh/certificate.js';
import { blobLine, blobOfLine } from '../../proxy/ssh/keys.js';
import { MSG } from '../../proxy/ssh/messages.js';
import type { Protocol } from '../../proxy/ssh/ssh2/protocol.js';
import { message } from '../../proxy/ssh/wire.js';
import { type User, userAt } from '../support/cluster.js';
import { enrol } from '../support/person.js';
import { EXECUTABLE, outputOf, run, until } from '../support/processes.js';
import { credentialsIn, handshake, offer } from '../support/ssh-client.js';
import { type SshWorld, startSshWorld } from '../support/ssh-world.js';

let world: SshWorld;
let alice: User;
beforeAll(async () => {
  world = await startSshWorld({ sshd: ['ExposeAuthInfo yes'] });
  alice = await world.person('alice');
});
afterAll(() => world.stop());

const routes: [string, (login: string, node: string) => string[]][] = [
  ['plain SSH', (login, node) => [`${login}@${node}@test`]],
  ['SSH inside TLS', (login, node) => [`${login}@${node}.test`]],
  ['-J', (login, node) => ['-J', 'test', `${login}@${node}`]],
];

/** What `ssh` prints when it is refused. The node must see no connection. */
async function refusal(user: User, args: string[]) {
  const before = world.sshd.connections();
  const { status, stdout, stderr } = await user.ssh([...args, 'echo reached']);
  expect({ status, stdout, connections: world.sshd.connections() }).toEqual({
    status: 255,
    stdout: '',
    connections: before,
  });
  return stderr;
}

describe.each(routes)('by %s', (_route, to) => {
  test('a command gives its output and its exit status, and nothing of ours', async () => {
    const result = await alice.ssh([...to(world.login, 'web-1'), 'cat; echo err >&2; exit 7'], { input: 'in' });
    expect(result).toEqual({ status: 7, stdout: 'in', stderr: 'err\n' });
  });

  test('a login that no role allows is refused, and told so', async () => {
    expect(await refusal(alice, to('nobody-here', 'web-1'))).toMatch(
      /chaperone: .*nobody-here[\s\S]*Permission denied/,
    );
  });
});

describe('certificates', () => {
  test('an expired one is refused, with the fix and an audit event', async () => {
    const brief = await world.cluster.signIn('alice', ['--ttl', '1s']);
    const { validBefore } = parseCertificate(credentialsIn(brief.home).certificate);
    await until('the certificate to expire', () => Date.now() > validBefore);
    for (const [, to] of routes)
      expect(await refusal(brief, to(world.login, 'web-1'))).toMatch(/expired[\s\S]*chaperone login/);
    await world.event({ event: 'auth', code: 'T3007W', user: 'alice', reason_code: 'certificate_expired' });
  });

  test('one from another authority is refused, and its claimed name is not logged as a user', async () => {
    const forger = await world.cluster.signIn('alice');
    const genuine = parseCertificate(credentialsIn(forger.home).certificate);
    const forged = signCertificate(genuine, generateKeyPairSync('ed25519').privateKey);
    writeFileSync(join(forger.home, 'id_ed25519-cert.pub'), blobLine(forged));
    for (const [, to] of routes)
      expect(await refusal(forger, to(world.login, 'web-1'))).toContain('not issued by this cluster');
    expect(await world.event({ reason_code: 'certificate_untrusted' })).toMatchObject({ code: 'T3007W', user: '' });
  });

  test('a good one without its key is refused', async () => {
    const stolen = { ...credentialsIn(alice.home), key: generateKeyPairSync('ed25519').privateKey };
    const transport = await handshake(world.cluster.port);
    expect(await offer(transport, `${world.login}@web-1`, stolen)).toBe(false);
    transport.send(message(MSG.open, 'session', 0, 1000, 1000));
    await expect(transport.next()).rejects.toThrow('before authentication');
  });

  test('a client that has none is told how to get one', async () => {
    const plain = await world.cluster.signIn('alice');
    writeFileSync(join(plain.home, 'id_ed25519-cert.pub'), '');
    expect(await refusal(plain, [world.web])).toMatch(/offered no certificate.*chaperone login/);
    await refusal(plain, ['-o', 'BatchMode=yes', 'batch@web-1@test']);
    await world.event({ code: 'T3007W', reason_code: 'certificate_missing', login: 'batch' });
  });

  test('a user’s own does not open the node directly', async () => {
    const namesake = await world.person(world.login);
    const [before, known] = [world.sshd.sessions(), world.file()];
    writeFileSync(known, `test ${world.sshd.hostKeys[0]}\n`);
    const direct = [
      '-o',
      `UserKnownHostsFile=${known}`,
      '-p',
      `${world.sshd.port}`,
      `${world.login}@127.0.0.1`,
      'true',
    ];
    expect(await namesake.ssh(direct)).toMatchObject({
      status: 255,
      stderr: expect.stringContaining('Permission denied'),
    });
    expect(world.sshd.sessions()).toBe(before);
  });

  test('the node is shown one for that login alone, which names the person and ends within a minute', async () => {
    const shown = await outputOf(alice.ssh([world.web, 'cat $SSH_USER_AUTH']));
    const certificate = parseCertificate(blobOfLine(shown.replace('publickey ', ''))!);
    expect(certificate).toMatchObject({ keyId: 'alice', principals: [world.login] });
    expect(certificate.validBefore - Date.now()).toBeLessThanOrEqual(60_000);
  });

  test('an agent that offers ten other keys first still logs in', async () => {
    const config = world.file();
    const env = await world.agent(10);
    await outputOf(run('ssh-add', [join(alice.home, 'id_ed25519')], { env }));
    writeFileSync(config, readFileSync(alice.sshConfig, 'utf8').replace(/^ +(Identit|CertificateFile).*$/gm, ''));
    const { status, stderr } = await run('ssh', ['-v', '-F', config, world.web, 'true'], { env });
    expect(status).toBe(0);
    expect(stderr.match(/Offering public key: agent-key/g)).toHaveLength(10);
  });
});

test('a node that is hidden and one that does not exist get the same answer', async () => {
  await world.cluster.create(world.sshd.node('secret', { env: 'prod' }));
  const hidden = await refusal(alice, [world.at('secret')]);
  expect(hidden.replaceAll('secret', 'absent')).toBe(await refusal(alice, [world.at('absent')]));
});

test('the first hop of -J is no tunnel, and no shell', async () => {
  const before = world.sshd.connections();
  const tunnel = await alice.ssh(['-W', world.sshd.addr, 'test'], { input: 'SSH-2.0-probe\r\n' });
  expect(tunnel.stdout).toMatch(/^SSH-2\.0-\S+ Chaperone\r\n/);
  expect(world.sshd.connections()).toBe(before);
  expect(await refusal(alice, ['test'])).toContain('Name a node');
});

test('ssh-keyscan gets the host key and disturbs no session', async () => {
  const live = await world.liveSession(alice);
  const scanned = await run('ssh-keyscan', ['-p', `${world.cluster.port}`, '127.0.0.1']);
  expect(readFileSync(join(alice.home, 'known_hosts'), 'utf8')).toContain(scanned.stdout.trim().split(' ')[2]);
  live.child.stdin!.end('still here');
  expect(await live.done).toMatchObject({ status: 0, stdout: expect.stringContaining('still here') });
});

test.each([
  ['-c', 'chacha20-poly1305@openssh.com'],
  ['-c', 'aes256-gcm@openssh.com'],
  ['-c', 'aes128-ctr', '-m', 'hmac-sha2-256'],
  ['-C', '-o', 'KexAlgorithms=ecdh-sha2-nistp256'],
])('a client may choose %s %s', async (...choice) => {
  const input = 'x'.repeat(200_000);
  expect((await outputOf(alice.ssh([...choice, world.web, 'cat'], { input }))) === input).toBe(true);
});

describe('a passkey check', () => {
  let mia: User;
  let person: Awaited<ReturnType<typeof enrol>>;
  beforeAll(async () => {
    mia = await world.person('mia', { require_session_mfa: true });
    person = await enrol(world.cluster, 'mia');
  });

  test.each(routes)('by %s, shows one link and goes on once it is approved', async (_route, to) => {
    const before = world.sshd.connections();
    const ssh = world.startSsh(mia, [...to(world.login, 'web-1'), 'echo in']);
    const link = await until('the link', () => /(https:\S+)\r?\n/.exec(ssh.stderr())?.[1]);
    expect(world.sshd.connections()).toBe(before);
    await person.approveMfa(link);
    expect(await ssh.done).toMatchObject({ status: 0, stdout: 'in\n' });
    expect(ssh.stderr().match(/https:/g)).toHaveLength(1);
    await expect(person.approveMfa(link)).rejects.toThrow();
  });

  test('a client in batch mode is told why it cannot go on', async () => {
    expect(await refusal(mia, ['-o', 'BatchMode=yes', world.web])).toContain('needs a passkey');
  });
});

describe('the commands', () => {
  test('chaperone ssh passes on the command, its status, the reason and the invitees', async () => {
    const flags = ['--reason', `it's "#1" 100%`, '--invite', 'bob, carol'];
    const result = await alice.run(['ssh', ...flags, `${world.login}@web-1`, 'echo', '-n', 'hi;', 'exit', '3']);
    expect(result).toEqual({ status: 3, stdout: 'hi', stderr: '' });
    await world
      .event({ event: 'session.start', reason: `it's "#1" 100%` })
      .then(({ invited }) => expect(invited).toEqual(['bob', 'carol']));
  });

  test('chaperone ssh hands OpenSSH its options, on either side of the node, and wants a login', async () => {
    const result = await alice.run([
      'ssh',
      '-tt',
      `${world.login}@web-1`,
      '-o',
      'SetEnv=LC_X=set',
      '--',
      'tty; echo $LC_X',
    ]);
    expect(result.stdout).toMatch(/\/dev\/\S+\r\nset/);
    expect(await alice.run(['ssh', 'web-1'])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('LOGIN@NODE'),
    });
  });

  test('chaperone config can be added to a file, and changes nothing for other hosts', async () => {
    const config = world.file();
    writeFileSync(config, `${await outputOf(alice.run(['config']))}User later\n`);
    expect(await outputOf(run('ssh', ['-F', config, `${world.login}@web-1.test`, 'echo in']))).toBe('in\n');
    const settings = (args: string[]) => outputOf(run('ssh', ['-G', ...args, 'elsewhere']));
    expect(await settings(['-F', config])).toBe(await settings(['-F', '/dev/null', '-l', 'later']));
  });

  test('chaperone proxy ssh without a node takes it from the user name', async () => {
    const proxy = `ProxyCommand=${process.execPath} ${EXECUTABLE} proxy ssh`;
    expect(await outputOf(alice.ssh(['-o', proxy, world.web, 'echo in'], { env: alice.env }))).toBe('in\n');
  });

  test('a home with spaces, quotes and % works, with nothing in the environment', async () => {
    const home = world.file(`it's a "100%h" \\ $HOME #home`);
    await outputOf(world.cluster.admin(['auth', 'sign', '--user', 'alice', '--out', home]));
    // OpenSSH puts the path of -F into the command line of -J unquoted.
    const config = world.file();
    copyFileSync(userAt(home, 'alice').sshConfig, config);
    const env = { CHAPERONE_HOME: undefined, PATH: '/usr/bin:/bin' };
    for (const [, to] of routes) {
      const mark = world.file();
      await outputOf(run('ssh', ['-F', config, ...to(world.login, 'web-1'), `touch ${mark}`], { env }));
      expect(existsSync(mark)).toBe(true);
    }
  });
});

test.each(['chacha20-poly1305@openssh.com', 'aes128-ctr', 'aes128-gcm@openssh.com'])(
  'a stranger who sends on behind a failed key exchange under %s is dropped, and disturbs no session',
  async (cipher) => {
    const live = await world.liveSession(alice);
    const stranger = await handshake(world.cluster.port, cipher);
    const { protocol } = stranger as unknown as { protocol: Protocol };
    protocol.rekey();
    // Lets our own messages out during the exchange.
    protocol._kexinit = undefined;
    const [KEX_ECDH_INIT, NEW_KEYS] = [30, 21];
    stranger.send(message(KEX_ECDH_INIT, Buffer.alloc(32)));
    stranger.send(message(NEW_KEYS));
    await expect(stranger.next()).rejects.toThrow('the peer disconnected');
    live.child.stdin!.end('still here');
    expect(await live.done).toMatchObject({ status: 0, stdout: expect.stringContaining('still here') });
  },
);
