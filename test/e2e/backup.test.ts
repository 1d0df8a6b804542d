import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Cluster, startCluster, type User } from '../support/cluster.js';
import { startTestEtcd } from '../support/etcd.js';
import { startTestPostgres } from '../support/postgres.js';
import { chaperone, outputOf } from '../support/processes.js';

let cluster: Cluster;
let alice: User;
let backup: string;

const user = (name: string) => ({
  kind: 'user',
  version: 'v2',
  metadata: { name },
  spec: { roles: ['editor', 'auditor'] },
});
const userNames = async () => (await alice.list(['get', 'user'])).map(({ metadata }) => metadata.name);
const verified = () => alice.list(['audit', 'verify']);

beforeAll(async () => {
  cluster = await startCluster();
  await cluster.create(user('alice'));
  alice = await cluster.signIn('alice');
  backup = join(cluster.dir, 'state.backup');
  await outputOf(cluster.admin(['backup', backup]));
});
afterAll(() => cluster.stop());

test('a backup is for the local administrator alone, owner-only and audited', async () => {
  expect(statSync(backup).mode & 0o777).toBe(0o600);
  await expect(alice.api().stream('/v1/backup', undefined, {})).rejects.toMatchObject({ code: 'needs_local_admin' });
  expect(await cluster.events({ event: 'state.backup' })).toHaveLength(1);
  expect((await chaperone(['backup', '--data-dir', join(cluster.dir, 'nowhere')])).stderr).toContain('no state');
});

test('a restore refuses a running server, a bad file and, without --force, a store that is in use', async () => {
  const refusal = async (args: string[], input?: string) => {
    const { status, stderr } = await cluster.admin(['restore', ...args], { input });
    expect(status).toBe(1);
    return stderr;
  };
  await cluster.create(user('bob'));
  expect(await refusal(['--force', backup])).toContain('already running');
  await cluster.stop();
  const text = readFileSync(backup, 'utf8');
  expect(await refusal(['--force'], text.replace(/[^\n]*\n$/, ''))).toContain('cut short');
  expect(await refusal(['--force'], text.replace('alice', 'eve'))).toContain('damaged');
  expect(await refusal(['--force'], text.replace('"version":1', '"version":2'))).toContain('newer version');
  expect(await refusal([backup])).toContain('--force');
  expect(await outputOf(cluster.admin(['backup']))).toContain('bob');

  await outputOf(cluster.admin(['restore', '--force', backup]));
  await cluster.start();
  expect(await userNames()).toEqual(['alice']);
  expect(await cluster.events({ event: 'state.restore' })).toHaveLength(1);
  expect(await verified()).toMatchObject({ ok: true, chains: 2 });
});

test('a cluster moves from SQLite to PostgreSQL and on to etcd, with its logins and its audit log', async () => {
  const [postgres, etcd] = await Promise.all([startTestPostgres({ version: 15 }), startTestEtcd()]);
  onTestFinished(async () => {
    await cluster.stop();
    await Promise.all([postgres.stop(), etcd.stop()]);
  });
  const target = join(cluster.dir, 'target.yaml');
  for (const state of [postgres.url(), etcd.url()]) {
    const storage = { state, audit: postgres.url() };
    await cluster.stop();
    await outputOf(chaperone(['backup', '--config', cluster.configFile, backup]));
    writeFileSync(target, JSON.stringify({ data_dir: cluster.dataDir, storage }));
    await outputOf(chaperone(['restore', '--config', target, backup]));
    await cluster.start({ storage });
    expect(await userNames()).toEqual(['alice']);
    expect((await verified()).ok).toBe(true);
  }
  expect(await cluster.events({ event: 'state.backup' })).toHaveLength(1);
  const elsewhere = ['--data-dir', join(cluster.dir, 'elsewhere')];
  const { stderr } = await chaperone(['restore', '--force', '--config', target, ...elsewhere, backup]);
  expect(stderr).toContain('An instance is running');
});

test('restored without its audit log, a cluster begins a new one that verifies', async () => {
  const dataDir = join(cluster.dir, 'fresh');
  expect((await chaperone(['restore', '--data-dir', dataDir, backup])).stderr).toContain('a new log begins');
  await cluster.start({ data_dir: dataDir, storage: undefined });
  expect(await verified()).toMatchObject({ ok: true, chains: 1 });
});
