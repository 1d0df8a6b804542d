import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { auditFolder } from '../../src/audit/segments.js';
import { createService } from '../../src/audit/writer-service.js';
import { auditWorld, listed, numbered, search, segmentPaths } from '../support/audit.js';
import { startTestPostgres } from '../support/postgres.js';
import { temporaryFolder } from '../support/store.js';
import { relayTo } from '../support/tcp-relay.js';

let postgres;
let databases = 0;

beforeAll(async () => {
  postgres = await startTestPostgres({ version: 18 });
});
afterAll(() => postgres.stop());

async function emptyDatabase(): Promise<string> {
  await postgres.query(`CREATE DATABASE audit${++databases}`);
  return postgres.url(`audit${databases}`);
}

const sql = (text: string) => postgres.query(text, { database: `audit${databases}` });
const numbers = (records) => records.map(({ n }) => n);
const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

describe.each(['files', 'PostgreSQL'])('an audit log in %s', (archive) => {
  const world = async () => auditWorld({ url: archive === 'files' ? undefined : await emptyDatabase() });

  test('lists what was emitted just before, by time, user, event and session', async () => {
    const { open, clock } = await world();
    const audit = await open();
    const odd = 'o\'hara "\0\n\\ é';
    audit.emit(numbered(1, { sid: 's1', note: 'bob' }));
    clock.skip(3_600_000);
    const between = new Date(clock.now() - 1000).toISOString();
    audit.emit(numbered(2, { user: 'bob', event: 'db.session.query', code: 'TDB02I', sid: 's2' }));
    audit.emit(numbered(3, { user: odd, event: 'db.session.end', sid: 's2' }));
    const found = async (query) => numbers(await listed(audit, query));
    expect(await found({ until: between })).toEqual([1]);
    expect(await found({ since: between })).toEqual([2, 3]);
    expect(await found({ user: 'bob' })).toEqual([2]);
    expect(await found({ user: odd })).toEqual([3]);
    expect(await found({ event: 'db.*' })).toEqual([2, 3]);
    expect(await found({ event: 'exec, TDB02I' })).toEqual([1, 2]);
    expect(await found({ event: 'db.session' })).toEqual([]);
    expect(await found({ sid: 's2', user: 'bob' })).toEqual([2]);
    expect((await audit.verify()).ok).toBe(true);
  });

  test("an event's own fields cannot stand in for the log's", async () => {
    const audit = await (await world()).open();
    await audit.commit(numbered(1, { time: 'never', seq: 99, chain: 'x', uid: 'x', hash: 'x', v: 9 }));
    expect(await listed(audit)).toMatchObject([{ uid: 'run1-1', seq: 1, time: expect.stringMatching(/^20/) }]);
    expect((await audit.verify()).ok).toBe(true);
  });

  test('pages newest first through several runs, with no gap or repeat while events arrive', async () => {
    const { open } = await world();
    const first = await open();
    for (const n of upTo(1200)) first.emit(numbered(n, { padding: 'x'.repeat(200) }));
    await first.close();
    const audit = await open();
    audit.emit(numbered(1201));
    const seen = [];
    let cursor: string | undefined;
    do {
      const page = await audit.page({ ...search(), visible: ({ n }) => n !== 7 }, 600, cursor);
      seen.push(numbers(page.events));
      cursor = page.next;
      audit.emit(numbered(0));
    } while (cursor);
    expect(seen.map((page) => page.length)).toEqual([600, 600]);
    expect(seen.flat().reverse()).toEqual(upTo(1201).filter((n) => n !== 7));
    await expect(audit.page(search(), 1, '../x')).rejects.toMatchObject({ code: 'bad_cursor' });
  });

  test('follows new events, each once', async () => {
    const audit = await (await world()).open();
    audit.emit(numbered(1));
    const following = new AbortController();
    const seen = [];
    for await (const batch of await audit.events(search({ user: 'alice' }), following.signal)) {
      seen.push(...numbers(batch));
      if (seen.length >= 3) following.abort();
      else if (batch.length > 0) for (const user of ['bob', 'alice']) audit.emit(numbered(seen.length + 1, { user }));
    }
    expect(seen).toEqual([1, 2, 3]);
  });
});

describe('an audit log in PostgreSQL', () => {
  test("holds every instance's events, and loses none in an outage", async () => {
    const link = await relayTo(await emptyDatabase());
    const { open, dataDir } = await auditWorld({ url: link.url });
    const [a, b] = [await open(), await open({ dataDir: temporaryFolder() })];
    await a.commit(numbered(1));
    link.cut();
    await a.commit(numbered(2));
    await b.commit(numbered(3));
    await expect(listed(b)).rejects.toMatchObject({ code: 'audit_unavailable' });
    await a.close();
    link.mend();
    await expect.poll(async () => numbers(await listed(b))).toContain(3);
    expect((await b.verify()).ok, 'while the spool of the stopped instance is out of reach').toBe(true);

    const restarted = await open();
    expect(numbers(await listed(restarted))).toEqual([1, 2, 3]);
    expect(await b.verify()).toMatchObject({ ok: true, events: 3, chains: 3 });
    expect(segmentPaths(dataDir)).toEqual([]);
  });

  test('takes over the events that the data folder held before', async () => {
    const { open } = await auditWorld();
    const local = await open();
    await local.commit(numbered(1));
    await local.close();
    const shared = await open({ url: await emptyDatabase() });
    expect(await shared.verify()).toMatchObject({ ok: true, events: 1 });
  });

  test.each([
    [`UPDATE chaperone_audit SET line = replace(line, 'alice', 'bob'), user_name = 'bob' WHERE seq = 2`, 'changed', 2],
    [`UPDATE chaperone_audit SET user_name = 'hidden' WHERE seq = 2`, 'changed', 2],
    ['UPDATE chaperone_audit SET seq = 9 WHERE seq = 2', 'reordered', 2],
    ['DELETE FROM chaperone_audit WHERE seq = 3', 'removed', 3],
  ])('names the event after %s', async (statement, kind, seq) => {
    const audit = await (await auditWorld({ url: await emptyDatabase() })).open();
    for (const n of upTo(3)) audit.emit(numbered(n));
    expect((await audit.verify()).ok).toBe(true);
    await sql(statement);
    expect((await audit.verify()).problems).toMatchObject([{ kind, seq }]);
  });

  test('expires old rows and still verifies', async () => {
    const { open, clock } = await auditWorld({ url: await emptyDatabase(), retentionMs: 10_000 });
    const audit = await open();
    await audit.commit(numbered(1));
    clock.skip(3_600_000);
    await audit.commit(numbered(2));
    await expect.poll(() => sql('SELECT seq::int FROM chaperone_audit')).toEqual([{ seq: 2 }]);
    expect(await audit.verify()).toMatchObject({ ok: true, events: 1 });
  });

  test('refuses to write past the bound of its spool, until that has been shipped', async () => {
    const { dataDir, open } = await auditWorld();
    await (await open()).close();
    const options = { folder: auditFolder(dataDir), chain: 'c', chainKey: 'k', mostSpoolBytes: 10 };
    const writer = await createService({ ...options, url: await emptyDatabase() });
    onTestFinished(writer.close);
    const write = () => writer.write(`${JSON.stringify(numbered(1))}\n`, [0]);
    write();
    expect(write).toThrow(/spool/);
    await writer.ship();
    expect(write().seq).toBe(2);
  });
});
