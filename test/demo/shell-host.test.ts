import { generateKeyPairSync } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { signCertificate } from '../../proxy/ssh/certificate.js';
import { publicKeyLine } from '../../proxy/ssh/keys.js';
import { startShellHost } from '../../src/demo/shell-host.js';
import { freePort, temporaryFolder } from '../support/processes.js';
import { sshClient } from '../support/ssh-client.js';
import { isRunning } from '../support/ssh-world.js';

const newKey = () => generateKeyPairSync('ed25519').privateKey;
const authority = newKey();

async function startHost(pty?: boolean) {
  const port = await freePort();
  const host = await startShellHost({ folder: temporaryFolder(), port, authority: publicKeyLine(authority) }, pty);
  onTestFinished(() => host.stop());
  return ({ signer = authority, principal = host.login, validBefore = Date.now() + 60_000 } = {}) => {
    const key = newKey();
    const spec = { publicKey: key, keyId: 'a', principals: [principal], validAfter: 0, validBefore, extensions: {} };
    return sshClient(port, host.login, { key, certificate: signCertificate(spec, signer) });
  };
}

test('it runs a command, with its input, both outputs and its status', async () => {
  const session = await (await (await startHost())()).session();
  await session.ask('exec', 'cat; echo late >&2; exit 3');
  session.channel.write(Buffer.from('in'));
  session.channel.end();
  expect(await session.done).toMatchObject({ stdout: 'in', stderr: 'late\n', exit: { status: 3 } });
});

test('it refuses another authority, another principal and an expired certificate', async () => {
  const logIn = await startHost();
  for (const wrong of [{ signer: newKey() }, { principal: 'other' }, { validBefore: Date.now() - 2000 }]) {
    await expect(logIn(wrong)).rejects.toThrow('refused');
  }
});

test('its terminal has the size asked for, follows a resize, and hangs up on a close', async () => {
  const session = await (await (await startHost())()).session();
  await session.pty();
  await session.ask('exec', 'echo pid $$; while stty size; do sleep 0.1; done');
  await expect.poll(() => session.seen.stdout).toContain('24 80');
  await session.ask('window-change', 120, 40, 0, 0);
  await expect.poll(() => session.seen.stdout).toContain('40 120');
  session.channel.close();
  await session.done;
  const pid = Number(/pid (\d+)/.exec(session.seen.stdout)![1]);
  await expect.poll(() => isRunning(pid)).toBe(false);
});

test('without a pty it still gives a shell that echoes and erases', async () => {
  const session = await (await (await startHost(false))()).session();
  await session.pty();
  await session.ask('shell');
  session.channel.write(Buffer.from('echo $((6*8\x7f7))\rexit 4\r'));
  expect(await session.done).toMatchObject({ stdout: expect.stringContaining('42\r\n'), exit: { status: 4 } });
});
