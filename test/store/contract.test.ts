import { Etcd3 } from 'etcd3';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { systemClock } from '../../session/clock.js';
import { STALE_AFTER_MS } from '../../src/store/feed.js';
import { eachItem, recordFormat, updateRecord } from '../../src/store/records.js';
import { createSlots } from '../../src/store/slots.js';
import type { Change, WatchEvent } from '../../src/store/store.js';
import { skippingClock } from '../support/audit.js';
import { startTestEtcd } from '../support/etcd.js';
import { startTestPostgres } from '../support/postgres.js';
import { silentLog, temporaryStore } from '../support/store.js';
import { relayTo } from '../support/tcp-relay.js';

let postgres;
let etcd;
let stores = 0;

beforeAll(async () => {
  [postgres, etcd] = await Promise.all([startTestPostgres({ version: 15 }), startTestEtcd()]);
});
afterAll(() => Promise.all([postgres.stop(), etcd.stop()]));

async function emptyStoreUrl(engine: string): Promise<string | undefined> {
  const name = `store${++stores}`;
  if (engine === 'etcd') return etcd.url(name);
  if (engine === 'SQLite') return undefined;
  await postgres.query(`CREATE DATABASE ${name}`);
  return postgres.url(name);
}

function etcdClient() {
  const client = new Etcd3({ hosts: etcd.address });
  onTestFinished(() => client.close());
  return client;
}

const put = (key: string, value = key, expires?: number): Change => ({ op: 'put', key, value, expires });
const remove = (key: string): Change => ({ op: 'delete', key });
const keys = (items) => items.map((item) => item.key);

async function watching(store, prefix: string) {
  const batches: string[][] = [];
  const brief = (event: WatchEvent) => (event.op === 'put' ? `${event.item.key}=${event.item.value}` : `-${event.key}`);
  return { batches, watch: await store.watch(prefix, (events) => batches.push(events.map(brief))) };
}

describe.each(['SQLite', 'PostgreSQL', 'etcd'])('a store on %s', (engine) => {
  const open = async (clock = systemClock) => temporaryStore(clock, await emptyStoreUrl(engine));

  test('gives back any text exactly, in key order, a page at a time', async () => {
    const store = await open();
    const names = ['a/', 'a/\0x', 'a/%', "a/'; --", 'a/B', 'a/_', 'a/__proto__', 'a/é', 'a/😀'];
    await store.commit([...names.toReversed().map((name) => put(name)), put('a'), put('a0', ''), put('b/')]);
    expect((await store.list('a/')).map((item) => item.value)).toEqual(names);
    expect(keys(await store.list('a/', { after: 'a/%', limit: 2 }))).toEqual(names.slice(3, 5));
    expect(await store.list('a/', { after: 'z' })).toEqual([]);
    expect(keys(await store.list('a/%'))).toEqual(['a/%']);
    expect((await store.get('a0'))?.value).toBe('');
    expect(await store.get('a/b')).toBeUndefined();
  });

  test('applies a commit only while its conditions hold, and never reuses a revision', async () => {
    const store = await open();
    expect(await store.commit([put('k', '0'), put('k', '1')], [{ key: 'k', revision: 0 }])).toBe(true);
    const first = (await store.get('k'))!;
    expect(first.value).toBe('1');
    expect(await store.commit([put('other'), put('k', '2')], [{ key: 'k', revision: 0 }])).toBe(false);
    expect(await store.get('other')).toBeUndefined();
    expect(await store.commit([], [first])).toBe(true);
    await store.commit([remove('k')], [first]);
    await store.commit([put('k', '1')]);
    expect((await store.get('k'))!.revision).toBeGreaterThan(first.revision);
    expect(await store.commit([remove('k')], [first])).toBe(false);
  });

  test('loses none of twenty simultaneous updates', async () => {
    const store = await open();
    const format = recordFormat('count', 1, z.object({ count: z.number() }));
    const increment = () => updateRecord(store, 'n', format, (value) => ({ count: (value?.count ?? 0) + 1 }));
    await Promise.all(Array.from({ length: 20 }, increment));
    expect((await store.get('n'))!.value).toBe('{"version":1,"count":20}');
    await store.commit([put('n', '{"version":2}')]);
    await expect(increment()).rejects.toMatchObject({ code: 'newer_format' });
  });

  test('treats an expired item as absent at once, and then tells watchers', async () => {
    const clock = skippingClock();
    const store = await open(clock);
    const expires = clock.now() + 60_000;
    await store.commit([put('e/1', 'x', expires), put('e/2', 'x', expires), put('e/3', 'x', expires)]);
    await store.commit([put('e/3', 'kept')]);
    const before = (await store.get('e/1'))!;
    expect(before.expires).toBe(expires);
    const { batches } = await watching(store, 'e/');
    clock.skip(60_000);
    expect(await store.get('e/1')).toBeUndefined();
    expect(keys(await store.list('e/', { limit: 1 }))).toEqual(['e/3']);
    expect(await store.commit([], [before])).toBe(false);
    expect(await store.commit([put('e/2', 'new')], [{ key: 'e/2', revision: 0 }])).toBe(true);
    await expect.poll(() => batches.flat()).toContain('-e/1');
    expect(keys(await store.list('e/'))).toEqual(['e/2', 'e/3']);
  });

  test('gives a watcher what is there and then each commit as one batch, whatever another watcher throws', async () => {
    const store = await open();
    await store.commit([put('w/a', '1'), put('x')]);
    await store.watch('w/c', (events) => expect(events).toEqual([]));
    const { batches, watch } = await watching(store, 'w/');
    await store.commit([put('w/b', '2'), put('y'), remove('w/a'), remove('w/never')]);
    await store.commit([put('w/c', '3')]);
    await watch.sync();
    expect(batches).toEqual([['w/a=1'], ['w/b=2', '-w/a'], ['w/c=3']]);
    expect(watch.stale).toBe(false);
    watch.close();
    await store.commit([put('w/d')]);
    await watch.sync();
    expect(batches).toHaveLength(3);
  });

  test('applies thousands of changes and megabytes whole or not at all, also as readers see it', async () => {
    const store = await open();
    const changes = Array.from({ length: 4000 }, (_, n) => put(`big/${n}`, 'é'.repeat(200), Date.now() + 1e6));
    changes.push(put('big/largest', '\0'.repeat(1024 * 1024)));
    const absent = changes.map(({ key }) => ({ key, revision: 0 }));
    const { batches, watch } = await watching(store, 'big/');
    expect(await store.commit(changes, [...absent, { key: 'nothing', revision: 7 }])).toBe(false);
    let done = false;
    const committed = store.commit(changes, absent).finally(() => (done = true));
    while (!done) {
      expect([0, 4001]).toContain((await store.list('big/')).length);
      await store.commit([put('beside')]);
    }
    expect(await committed).toBe(true);
    await watch.sync();
    expect(batches.map((batch) => batch.length)).toEqual([0, 4001]);
    const values = new Map<string, string>();
    for await (const item of eachItem(store, 'big/')) values.set(item.key, item.value);
    expect(changes.every((change) => change.op === 'put' && values.get(change.key) === change.value)).toBe(true);
  });

  test('refuses a key or a value past the limit, and everything once it is closed', async () => {
    const store = await open();
    await expect(store.commit([put('k'.repeat(2049))])).rejects.toMatchObject({ code: 'bad_key' });
    await expect(store.commit([put('\ud800')])).rejects.toMatchObject({ code: 'bad_key' });
    await expect(store.commit([put('k', 'v'.repeat(2 ** 20 + 1))])).rejects.toMatchObject({ kind: 'limit' });
    await store.close();
    await expect(store.get('k')).rejects.toMatchObject({ kind: 'unavailable' });
  });
});

describe.each(['PostgreSQL', 'etcd'])('two instances on %s', (engine) => {
  async function forgetHistory() {
    if (engine === 'PostgreSQL') return postgres.query('TRUNCATE chaperone_changes', { database: `store${stores}` });
    const client = etcdClient();
    const { header } = await client.kv.range({ key: Buffer.from('any') });
    await client.kv.compact({ revision: header.revision, physical: true });
  }

  test.each(['kept', 'gone'])('a watch that was cut off is stale, then catches up (history %s)', async (history) => {
    const url = (await emptyStoreUrl(engine))!;
    const link = await relayTo(url);
    const clock = skippingClock();
    const [writer, reader] = await Promise.all([temporaryStore(systemClock, url), temporaryStore(clock, link.url)]);
    const { batches, watch } = await watching(reader, '');
    await writer.commit([put('a', '1'), put('b', '1')]);
    await expect.poll(() => batches.flat()).toEqual(['a=1', 'b=1']);

    link.cut();
    await expect(watch.sync()).rejects.toMatchObject({ kind: 'unavailable' });
    await expect(reader.commit([put('lost')])).rejects.toMatchObject({ kind: 'unavailable' });
    await writer.commit([remove('a')]);
    await writer.commit([put('c', '2')]);
    if (history === 'gone') await forgetHistory();
    clock.skip(STALE_AFTER_MS + 1);
    expect(watch.stale).toBe(true);

    link.mend();
    await expect.poll(() => watch.stale).toBe(false);
    expect(batches.slice(2)).toEqual(history === 'kept' ? [['-a'], ['c=2']] : [['-a', 'c=2']]);
    await writer.commit([put('d', '3')]);
    await watch.sync();
    expect(batches.at(-1)).toEqual(['d=3']);
  });

  test('a deletion is not missed when the history is forgotten right after it', async () => {
    const url = (await emptyStoreUrl(engine))!;
    const link = await relayTo(url);
    const [writer, reader] = await Promise.all([url, link.url].map((each) => temporaryStore(systemClock, each)));
    const { batches, watch } = await watching(reader, '');
    await writer.commit([put('a', '1')]);
    await watch.sync();
    link.cut();
    await writer.commit([remove('a')]);
    await forgetHistory();
    link.mend();
    await expect.poll(() => batches.flat()).toEqual(['a=1', '-a']);
  });

  test('a store that does not answer at the start is refused, without showing its password', async () => {
    const link = await relayTo((await emptyStoreUrl(engine))!);
    link.cut();
    const refusal = await temporaryStore(systemClock, link.url.replace(/\/\/([^@]*@)?/, '//me:hush@')).catch((e) => e);
    expect(refusal.message).toMatch(/^Could not open the state store/);
    expect(refusal.advice).not.toContain('hush');
  });
});

test('a store that hangs fails every call in time, is reached anew when it is back, and can be closed', async () => {
  async function hangUnder(url: string) {
    const link = await relayTo(url);
    const [writer, reader] = await Promise.all([
      temporaryStore(systemClock, url),
      temporaryStore(systemClock, link.url),
    ]);
    const { batches, watch } = await watching(reader, 'w/');
    const slots = createSlots({ store: reader, self: 'a', isGone: () => false, clock: systemClock, log: silentLog });
    await watch.sync();

    link.hang();
    await writer.commit([put('w/a', '1')]);
    const queued = Array.from({ length: 50 }, () => slots.take('ada', 100));
    for (const { reason } of await Promise.allSettled([reader.get('w/a'), watch.sync(), ...queued]))
      expect(reason).toMatchObject({ code: 'store_unavailable' });
    await expect.poll(() => watch.stale).toBe(true);

    link.mend();
    await expect.poll(() => batches.flat(), { timeout: 40_000 }).toEqual(['w/a=1']);
    await expect.poll(() => slots.take('ada', 1)).toBeDefined();
    link.hang();
    await reader.close();
  }
  const urls = [(await emptyStoreUrl('PostgreSQL'))!, (await emptyStoreUrl('etcd'))!];
  await Promise.all(urls.map(hangUnder));
}, 60_000);

test.each([
  ['decided', ['a', 'b']],
  ['preparing', ['b']],
])('on etcd, a large commit whose writer died when it was %s leaves %j', async (state, expected) => {
  const clock = skippingClock();
  const store = await temporaryStore(clock, await emptyStoreUrl('etcd'));
  const left = etcdClient().namespace(`/store${stores}/`);
  await left.put('pieces/0000000000000000').value('[{"op":"put","key":"a","value":1}]\nx');
  await left.put('large-commit').value(state);
  onTestFinished(systemClock.every(100, () => clock.skip(500)));
  await expect.poll(() => store.commit([put('b')])).toBe(true);
  expect(keys(await store.list(''))).toEqual(expected);
  expect((await left.getAll().keys()).filter((key) => !key.startsWith('items/'))).toEqual(['head']);
});

test('on etcd, a member that is down is passed over', async () => {
  const down = await relayTo(etcd.url());
  down.cut();
  const store = await temporaryStore(systemClock, down.url.replace('/chaperone', `,${etcd.address}/members`));
  expect(await store.commit([put('a')])).toBe(true);
});

test('on PostgreSQL, tables from a newer release are refused', async () => {
  const url = await emptyStoreUrl('PostgreSQL');
  await temporaryStore(systemClock, url);
  await postgres.query('UPDATE chaperone_schema SET version = 2', { database: `store${stores}` });
  await expect(temporaryStore(systemClock, url)).rejects.toMatchObject({ code: 'newer_format' });
});
