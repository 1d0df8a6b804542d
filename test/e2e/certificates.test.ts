import { randomBytes, type X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { AUTHORITY_TYPES } from '../../src/identity/rotation.js';
import { createAuthority, issueCertificate } from '../../src/identity/x509.js';
import { outputOf, temporaryFolder } from '../support/processes.js';
import { type SshWorld, startSshWorld } from '../support/ssh-world.js';
import { tlsConnection } from '../support/wire.js';

const folder = temporaryFolder();
const files = { cert_file: join(folder, 'tls.crt'), key_file: join(folder, 'tls.key') };
const publicAuthority = await createAuthority('A public authority', Date.now());
let world: SshWorld;

async function writeWebCertificate(commonName: string) {
  const fields = {
    commonName,
    usage: 'server',
    hosts: ['localhost'],
    now: Date.now(),
    expires: Date.now() + 3_600_000,
  } as const;
  const { cert, key } = await issueCertificate(publicAuthority, fields);
  writeFileSync(files.cert_file, cert);
  writeFileSync(files.key_file, key);
}

async function shownToBrowsers() {
  const socket = await tlsConnection(world.cluster.port, { ca: publicAuthority.cert });
  const { subject } = socket.getPeerX509Certificate() as X509Certificate;
  socket.destroy();
  return subject;
}

const rotate = (type: string, step: string) => world.cluster.api.post(`/v1/authorities/${type}/rotate`, { step });
const reaches = async (user) => (await user.ssh([`${world.login}@web-1.test`, 'exit 7'])).status === 7;

beforeAll(async () => {
  await writeWebCertificate('first');
  world = await startSshWorld({ cluster: { config: { tls: files } } });
});
afterAll(() => world.stop());

test('certificate files are reloaded with no session dropped, and a broken pair leaves the good one in use', async () => {
  const session = await world.liveSession(await world.person('alice'), `${world.login}@web-1.test`);
  expect(await shownToBrowsers()).toBe('CN=first');
  writeFileSync(files.key_file, publicAuthority.key);
  await expect.poll(world.cluster.log).toContain('kept the web certificate');
  expect(await shownToBrowsers()).toBe('CN=first');
  await writeWebCertificate('second');
  await expect.poll(shownToBrowsers).toBe('CN=second');
  session.child.stdin!.end('still-here');
  expect(await session.done).toMatchObject({ status: 0, stdout: expect.stringContaining('still-here') });
});

describe('rotation', () => {
  test('every authority is replaced in phases, with access throughout, and the old keys are then worthless', async () => {
    const [alice, idle] = [await world.cluster.signIn('alice'), await world.cluster.signIn('alice')];
    const session = await world.liveSession(alice);
    const before = await world.cluster.api.get('/v1/authorities');

    for (const type of AUTHORITY_TYPES) await rotate(type, 'init');
    expect(await reaches(alice)).toBe(true);
    await world.sshd.restart({ authority: await world.cluster.exported('ssh-target') });
    await outputOf(alice.run(['auth', 'refresh']));

    for (const type of AUTHORITY_TYPES) await rotate(type, 'switch');
    expect(await reaches(alice)).toBe(true);
    await outputOf(alice.run(['auth', 'refresh']));

    for (const type of AUTHORITY_TYPES) await rotate(type, 'finish');
    await world.sshd.restart({ authority: await world.cluster.exported('ssh-target') });
    expect(await reaches(alice)).toBe(true);
    const after = await alice.api().get('/v1/authorities');
    for (const [index, row] of after.authorities.entries()) {
      expect(row).toMatchObject({
        phase: 'standby',
        keys: [expect.not.stringContaining(before.authorities[index].keys[0])],
      });
    }

    // Even once it trusts the new proxy, a certificate of the old authorities opens nothing.
    for (const name of ['ca.crt', 'known_hosts'])
      writeFileSync(join(idle.home, name), readFileSync(join(alice.home, name)));
    const connections = world.sshd.connections();
    expect(await reaches(idle)).toBe(false);
    await expect(idle.api().get('/v1/authorities')).rejects.toMatchObject({ code: 'certificate_untrusted' });
    expect(world.sshd.connections()).toBe(connections);
    expect(session.isAliveOnNode()).toBe(true);
    await session.stop();
  });

  test('phases go in order, roll back, and need the right to', async () => {
    const { cluster } = world;
    const original = await cluster.exported('db-client');
    const step = (phase: string) => cluster.admin(['auth', 'rotate', '--type', 'db-client', '--phase', phase]);
    expect(await step('finish')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('The next phase is "init"'),
    });
    const alice = await cluster.signIn('alice');
    await expect(alice.api().post('/v1/authorities/db-client/rotate', { step: 'init' })).rejects.toMatchObject({
      kind: 'denied',
    });
    expect((await step('init')).stdout).toContain('--phase switch');
    expect((await cluster.exported('db-client')).match(/BEGIN CERTIFICATE/g)).toHaveLength(2);
    for (const name of ['switch', 'rollback', 'rollback']) await rotate('db-client', name);
    expect(await cluster.exported('db-client')).toBe(original);
  });
});

test('with a storage key no private key stays readable in the data folder, and the server starts only with that key', async () => {
  const { cluster } = world;
  const alice = await cluster.signIn('alice');
  const keyFile = join(folder, 'storage.key');
  const secret = randomBytes(32).toString('hex');
  const stored = () =>
    ['state.db', 'state.db-wal']
      .map((name) => {
        try {
          return readFileSync(join(cluster.dataDir, name), 'latin1');
        } catch {
          return '';
        }
      })
      .join('');
  expect(stored()).toContain('PRIVATE KEY');
  writeFileSync(keyFile, `${secret}\n`);
  await cluster.restart({ storage: { key_file: keyFile } });
  expect(await reaches(alice)).toBe(true);
  await cluster.stop();
  expect(stored().includes('PRIVATE KEY')).toBe(false);

  writeFileSync(keyFile, 'x'.repeat(64));
  await expect(cluster.start()).rejects.toThrow("The configured secret does not decrypt the cluster's keys.");
  await expect(cluster.start({ storage: {} })).rejects.toThrow('no secret is configured');
  expect(cluster.log()).not.toContain(secret);
});
