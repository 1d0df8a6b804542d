import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { publicKeyLine } from '../../proxy/ssh/keys.js';
import type { User } from '../support/cluster.js';
import { freePort, outputOf, until } from '../support/processes.js';
import { type SshWorld, startSshWorld } from '../support/ssh-world.js';
import { startTestSshd } from '../support/sshd.js';

let world: SshWorld;
let alice: User;
beforeAll(async () => {
  world = await startSshWorld();
  alice = await world.person('alice');
});
afterAll(() => world.stop());

const dev = { env: 'dev' };
const echo = (node: string) => alice.ssh([world.at(node), 'echo in']);
const failure = (text: RegExp) => ({ status: 255, stdout: '', stderr: expect.stringMatching(text) });

async function anotherSshd(options: Partial<Parameters<typeof startTestSshd>[0]> = {}) {
  const sshd = await startTestSshd({ authority: world.authority, ...options });
  onTestFinished(() => sshd.stop());
  return sshd;
}

test('any one of a node’s Ed25519, ECDSA and RSA keys is enough to know it by', async () => {
  const sshd = await anotherSshd({ hostKeyTypes: ['ed25519', 'ecdsa', 'rsa'] });
  await world.cluster.create(
    ...sshd.hostKeys.map((key, index) => sshd.node(`key-${index}`, dev, { host_keys: [key] })),
  );
  for (const index of [0, 1, 2]) expect(await outputOf(echo(`key-${index}`))).toBe('in\n');
});

test('a changed key is refused before we log in, with the fix', async () => {
  const sshd = await anotherSshd();
  await world.cluster.create(sshd.node('changed', dev));
  await sshd.restart({ newHostKeys: true, hostKeyTypes: ['ecdsa'] });
  expect(await echo('changed')).toMatchObject(failure(/host key of changed has changed.*SHA256:.*host_keys/));
  expect(sshd.log()).not.toContain('Accepted');
  await world.event({ event: 'node.host_key.mismatch', server_hostname: 'changed' });
  await world.cluster.create(sshd.node('changed', dev));
  expect(await outputOf(echo('changed'))).toBe('in\n');
});

test('a key is pinned once at first contact, and holds until the node is removed', async () => {
  const sshd = await anotherSshd();
  const node = sshd.node('pinned', dev, { host_keys: undefined });
  await world.cluster.create(node);
  await Promise.all([1, 2, 3].map(() => outputOf(echo('pinned'))));
  expect(await world.cluster.events({ event: 'node.host_key.pinned' })).toMatchObject([{ host_key: sshd.hostKeys[0] }]);

  await sshd.restart({ newHostKeys: true });
  await world.cluster.create(node);
  await world.cluster.restart();
  expect(await echo('pinned')).toMatchObject(failure(/host key of pinned has changed/));
  expect(sshd.sessions()).toBe(3);

  await outputOf(world.cluster.admin(['rm', 'node/pinned']));
  await world.cluster.create(node);
  expect(await outputOf(echo('pinned'))).toBe('in\n');
});

test('a node that is down, one that does not trust us, and one that is no sshd each say which', async () => {
  const stranger = await anotherSshd({ authority: publicKeyLine(generateKeyPairSync('ed25519').publicKey) });
  const mute = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(mute, 'listening');
  onTestFinished(() => void mute.close());
  await world.cluster.create(
    world.sshd.node('down', dev, { addr: `127.0.0.1:${await freePort()}` }),
    world.sshd.node('mute', dev, { addr: `127.0.0.1:${(mute.address() as AddressInfo).port}` }),
    stranger.node('stranger', dev),
  );
  expect(await echo('down')).toMatchObject(failure(/cannot reach the node down/));
  expect(await echo('stranger')).toMatchObject(failure(/does not trust.*TrustedUserCAKeys/));
  expect(await echo('mute')).toMatchObject(failure(/did not complete an SSH login/));
  expect((await alice.ssh(['-W', '127.0.0.1:1', world.at('down')])).stderr).toContain('cannot reach the node down');
});

test('a node’s banner is shown in a terminal alone, and its keep-alives are answered', async () => {
  const banner = world.file();
  writeFileSync(banner, 'Authorised use only\n\x1b]0;title\x07');
  const sshd = await anotherSshd({ config: [`Banner ${banner}`, 'ClientAliveInterval 1', 'ClientAliveCountMax 2'] });
  await world.cluster.create(sshd.node('strict', dev));
  const { status, stdout } = await alice.ssh(['-tt', world.at('strict'), 'sleep 4']);
  expect({ status, stdout }).toEqual({ status: 0, stdout: 'Authorised use only\r\n\\x1b]0;title\\x07' });
  expect(await echo('strict')).toEqual({ status: 0, stdout: 'in\n', stderr: '' });
});

test('when the connection to the node breaks, the client is told and exits', async () => {
  const session = world.startSsh(alice, [world.web, 'echo $PPID; exec cat']);
  process.kill(Number(await until('its sshd', () => /^\d+$/m.exec(session.stdout())?.[0])), 'SIGKILL');
  expect(await session.done).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('connection to web-1 was lost'),
  });
});

test('what a node refuses is reported as it would be without us', async () => {
  expect((await alice.ssh(['-s', world.web, 'no-such'])).stderr).toContain('subsystem request failed');
  expect((await alice.ssh(['-W', `127.0.0.1:${await freePort()}`, world.web])).stderr).toContain('connect failed');
});
