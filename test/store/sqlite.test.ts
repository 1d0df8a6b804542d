import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { systemClock } from '../../session/clock.js';
import { openStore } from '../../src/store/open-store.js';
import { silentLog, temporaryFolder } from '../support/store.js';

const open = (dataDir: string, url?: string) => openStore({ dataDir, url, clock: systemClock, log: silentLog });

test('state survives a restart, in files that only their owner can read', async () => {
  const dataDir = join(temporaryFolder(), 'data');
  const first = await open(dataDir);
  await first.commit([{ op: 'put', key: 'a', value: '1' }]);
  for (const name of ['.', ...readdirSync(dataDir)]) expect(statSync(join(dataDir, name)).mode & 0o077, name).toBe(0);
  await first.close();
  const second = await open(dataDir);
  await second.commit([{ op: 'put', key: 'b', value: '' }]);
  expect(await second.list('')).toMatchObject([
    { value: '1', revision: 1 },
    { value: '', revision: 2 },
  ]);
  await second.close();
});

test('no statement keeps the write-ahead log from being reused', async () => {
  const dataDir = temporaryFolder();
  const store = await open(dataDir);
  for (let revision = 0; revision < 30; revision++) {
    const value = String(revision % 10).repeat(2 ** 20);
    expect(await store.commit([{ op: 'put', key: 'a', value }], [{ key: 'a', revision }])).toBe(true);
    await store.get('a');
  }
  expect(statSync(join(dataDir, 'state.db-wal')).size).toBeLessThan(10 * 2 ** 20);
  await store.close();
});

test('a second server on the same data folder is refused', async () => {
  const dataDir = temporaryFolder();
  const first = await open(dataDir);
  await expect(open(dataDir)).rejects.toMatchObject({ code: 'data_dir_in_use' });
  await first.close();
});

test('a database from a newer release, a damaged one and an unknown URL are each refused by name', async () => {
  const newer = temporaryFolder();
  new Database(join(newer, 'state.db')).exec('PRAGMA user_version = 2');
  await expect(open(newer)).rejects.toMatchObject({ code: 'newer_format' });
  const damaged = temporaryFolder();
  writeFileSync(join(damaged, 'state.db'), 'x'.repeat(5000));
  await expect(open(damaged)).rejects.toThrow(/not a database/);
  await expect(open(damaged, 'mysql://localhost')).rejects.toMatchObject({ code: 'bad_store_url' });
});
