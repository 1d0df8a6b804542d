import { generateKeyPairSync } from 'node:crypto';
import { appendFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { bodyOf, chainKeyOf, hashOf, lineOf, trailerOf } from '../../src/audit/chain.js';
import { puttingCheckpoint, signCheckpoint } from '../../src/audit/checkpoints.js';
import { auditWorld, editLines, listed, numbered, segmentPaths } from '../support/audit.js';
import { property } from '../support/properties.js';

/** Ten events from a run that has ended, and a second run to verify them. */
async function tenEvents() {
  const world = await auditWorld();
  const first = await world.open();
  for (let n = 1; n <= 10; n++) first.emit(numbered(n));
  const exported = (await first.exportCheckpoint()).checkpoints;
  await first.close();
  return { ...world, exported, path: segmentPaths(world.dataDir)[0], audit: await world.open() };
}

function rehashed(lines: string[], key: string): string[] {
  let hash = 'run1';
  return lines.map((line, index) => {
    const { fields, time } = trailerOf(line)!;
    const body = bodyOf(fields, time, 'run1', index + 1);
    hash = hashOf(hash, body, key);
    return lineOf(body, hash);
  });
}

const blameBob = (lines: string[]) => lines.with(3, lines[3].replace('alice', 'bob'));

test('an untouched log passes, across restarts and with a line that a crash left unfinished', async () => {
  const { audit, path, exported } = await tenEvents();
  appendFileSync(path, '{"event":"exec","co');
  audit.emit(numbered(11));
  expect(await audit.verify({ exported })).toMatchObject({ ok: true, events: 11, chains: 2, problems: [] });
  expect(await listed(audit)).toHaveLength(11);
});

test.each<[string, (lines: string[]) => string[], string, number]>([
  ['a changed field', blameBob, 'changed', 4],
  ['a changed number', (lines) => lines.with(3, lines[3].replace('"seq":4', '"seq":40')), 'changed', 4],
  ['a change whose hashes were mended without the key', (lines) => rehashed(blameBob(lines), ''), 'changed', 1],
  ['a removed first event', (lines) => lines.slice(1), 'removed', 1],
  ['two removed events', (lines) => lines.toSpliced(4, 2), 'removed', 5],
  ['a cut tail', (lines) => lines.slice(0, 9), 'removed', 10],
  ['an emptied file', () => [], 'removed', 1],
  ['two swapped events', (lines) => lines.with(2, lines[6]).with(6, lines[2]), 'reordered', 3],
  ['a repeated event', (lines) => lines.toSpliced(5, 0, lines[1]), 'inserted', 6],
  ['an added event', (lines) => [...lines, lines[9].replace('"seq":10', '"seq":11')], 'changed', 11],
])('%s is named', async (_, edit, kind, seq) => {
  const { audit, path } = await tenEvents();
  editLines(path, edit);
  const { ok, problems } = await audit.verify();
  expect([ok, problems]).toMatchObject([false, [{ kind, chain: 'run1', seq }]]);
  expect(problems[0].message).toContain(`Event run1-${seq}`);
});

test('any changed byte is traced to its event', async () => {
  const { audit, path } = await tenEvents();
  const original = readFileSync(path);
  await property(
    fc.asyncProperty(fc.nat(original.length - 1), fc.integer({ min: 1, max: 255 }), async (at, flip) => {
      const bytes = Buffer.from(original);
      bytes[at] ^= flip;
      writeFileSync(path, bytes);
      const seq = original.toString('latin1', 0, at).split('\n').length;
      expect((await audit.verify()).problems).toMatchObject([{ seq }]);
    }),
    100,
  );
});

test('a tail that is cut while the server runs is named, and later events are still kept', async () => {
  const { dataDir, open } = await auditWorld();
  const audit = await open();
  for (const n of [1, 2, 3]) await audit.commit(numbered(n));
  editLines(segmentPaths(dataDir)[0], (lines) => lines.slice(0, 2));
  await audit.commit(numbered(4));
  expect((await audit.verify()).problems).toMatchObject([{ kind: 'removed', seq: 3 }]);
  expect((await listed(audit)).map(({ n }) => n)).toEqual([1, 2, 4]);
});

test('a whole run that is removed with its checkpoint is missed by the run after it', async () => {
  const { audit, path, store } = await tenEvents();
  rmSync(path);
  await store.commit([{ op: 'delete', key: 'audit/head/run1' }]);
  expect((await audit.verify()).problems).toMatchObject([{ kind: 'checkpoint', chain: 'run1' }]);
});

test('a cut head cannot be passed off as retention', async () => {
  const { audit, path, store, exported } = await tenEvents();
  rmSync(path);
  await store.commit([puttingCheckpoint({ ...exported[0], purpose: 'floor' })]);
  expect((await audit.verify()).problems).toMatchObject([{ kind: 'checkpoint' }, { kind: 'removed', seq: 1 }]);
});

test("a rewrite with the server's key passes alone, and fails against an exported checkpoint", async () => {
  const { audit, path, store, signingKey, exported } = await tenEvents();
  editLines(path, (lines) => rehashed(blameBob(lines), chainKeyOf(signingKey)));
  const { hash } = (await listed(audit)).at(-1);
  await store.commit([puttingCheckpoint(signCheckpoint({ ...exported[0], hash }, signingKey))]);
  expect((await audit.verify()).ok).toBe(true);
  expect((await audit.verify({ exported })).problems).toMatchObject([{ kind: 'rewritten', seq: 10 }]);
});

test("another cluster's checkpoint does not pass", async () => {
  const { audit, exported } = await tenEvents();
  const foreign = signCheckpoint(exported[0], generateKeyPairSync('ed25519').privateKey);
  expect((await audit.verify({ exported: [foreign] })).problems).toMatchObject([{ kind: 'checkpoint' }]);
});

test('retention removes old events and their files, and what is left still verifies', async () => {
  const { open, clock, dataDir, exported, audit: second } = await tenEvents();
  await second.commit(numbered(11));
  await second.close();
  const audit = await open({ retentionMs: 10_000 });
  await audit.commit(numbered(12));
  clock.skip(3_600_000);
  await audit.commit(numbered(13));
  await expect.poll(async () => (await listed(audit)).map(({ n }) => n)).toEqual([13]);
  await expect.poll(() => segmentPaths(dataDir)).toHaveLength(1);
  expect(await audit.verify({ exported })).toMatchObject({ ok: true, events: 1 });
  const [path] = segmentPaths(dataDir);
  editLines(path, (lines) => lines.slice(0, 1));
  expect((await audit.verify()).problems).toMatchObject([{ kind: 'removed', chain: 'run3', seq: 2 }]);
  editLines(path, ([expired]) => [expired.replace('run3', 'other')]);
  expect((await audit.verify()).problems, 'forged below the floor').toMatchObject([{ kind: 'inserted' }]);
});

test('retention stops at a changed event, and so keeps the evidence', async () => {
  const { open, clock, path, audit: second } = await tenEvents();
  await second.close();
  editLines(path, blameBob);
  clock.skip(3_600_000);
  const audit = await open({ retentionMs: 10_000 });
  await expect.poll(async () => (await listed(audit))[0].n).toBe(4);
  expect((await audit.verify()).problems).toMatchObject([{ kind: 'changed', seq: 4 }]);
});
