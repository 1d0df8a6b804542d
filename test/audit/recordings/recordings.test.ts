import { createHash } from 'node:crypto';
import { appendFileSync, copyFileSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { factsOf } from '../../../src/audit/recordings/asciicast.js';
import { openRecordings } from '../../../src/audit/recordings/recordings.js';
import { auditWorld, listed } from '../../support/audit.js';
import { startTestS3 } from '../../support/s3.js';
import { silentLog, temporaryFolder } from '../../support/store.js';
import { relayTo } from '../../support/tcp-relay.js';

async function recordingWorld(shared = {}) {
  const world = await auditWorld();
  const audit = await world.open();
  async function open(options = {}) {
    const recordings = await openRecordings({ ...world, audit, log: silentLog, ...shared, ...options });
    onTestFinished(() => recordings.close());
    return recordings;
  }
  const problems = async (recordings) => (await audit.verify({ recordings: recordings.location })).problems;
  return { ...world, audit, open, problems, fileOf: (name: string) => join(world.dataDir, 'recordings', name) };
}

function begin(recordings, id: string, user = 'alice') {
  const header = { id, user, login: 'dev', target: 'web-1', term: 'xterm', cols: 100, rows: 30 };
  return recordings.open(header, (error) => expect.unreachable(error.message));
}

async function record(recordings, id: string, output = 'hello', user?: string) {
  const writer = await begin(recordings, id, user);
  writer.output(Buffer.from(output));
  await writer.finish([]);
}

async function castOf(recordings, id: string) {
  const lines = (await text(await recordings.read(id))).trimEnd().split('\n');
  return lines.map((line) => JSON.parse(line));
}

const everything = { filter: {}, visible: () => true };
const ids = (page) => page.recordings.map(({ id }) => id);

test('a recording is asciicast v2 with resizes and markers, and its digest is audited', async () => {
  const { open, clock, audit, fileOf } = await recordingWorld();
  const recordings = await open();
  const writer = await begin(recordings, 'one');
  const snowman = Buffer.from('a☃');
  writer.output(snowman.subarray(0, 2));
  clock.skip(60_000);
  writer.resize(90, 20);
  writer.marker('bob "joined"');
  writer.output(snowman.subarray(2));
  await Promise.all([writer.finish(['bob']), writer.finish([])]);
  writer.output(Buffer.from('too late'));

  const [header, ...events] = await castOf(recordings, 'one');
  expect(header).toMatchObject({ version: 2, width: 100, height: 30, env: { TERM: 'xterm' } });
  expect(events.map(([seconds, ...event]) => [seconds >= 60, ...event])).toEqual([
    [false, 'o', 'a'],
    [true, 'r', '90x20'],
    [true, 'm', 'bob "joined"'],
    [true, 'o', '☃'],
  ]);
  const sha256 = createHash('sha256')
    .update(readFileSync(fileOf('one.cast')))
    .digest('hex');
  expect(await recordings.get('one')).toMatchObject({ participants: ['alice', 'bob'], state: 'complete', sha256 });
  expect(await listed(audit)).toMatchObject([{ event: 'session.recording.finish', sid: 'one', sha256 }]);
  expect(await recordings.get('../state')).toBeUndefined();
});

test('sessions that write faster than the disk are held back, and their output is not mixed', async () => {
  const recordings = await (await recordingWorld()).open();
  const chunks = ['\x1b[31mé\r\n'.repeat(9000), '😀'.repeat(70_001)];
  let waits = 0;
  await Promise.all(
    chunks.map(async (chunk, index) => {
      const writer = await begin(recordings, `s${index}`);
      for (let n = 0; n < 40; n++) if (!writer.output(Buffer.from(chunk)) && ++waits) await writer.drained();
      await writer.finish([]);
      const [, ...events] = await castOf(recordings, `s${index}`);
      expect(events.map((event) => event[2]).join('') === chunk.repeat(40)).toBe(true);
    }),
  );
  expect(waits).toBeGreaterThan(0);
});

test('recordings are listed newest first, by time, user and visibility, a page at a time', async () => {
  const { open, clock } = await recordingWorld();
  const recordings = await open();
  for (const id of ['a', 'b', 'c', 'd']) {
    await record(recordings, id, 'x', id === 'b' ? 'bob' : 'alice');
    clock.skip(1000);
  }
  const notC = { filter: {}, visible: ({ id }) => id !== 'c' };
  const first = await recordings.page(notC, 1);
  expect([ids(first), first.next]).toEqual([['d'], expect.stringMatching(/-d$/)]);
  expect(await recordings.page(notC, 2, first.next)).toEqual({
    recordings: [await recordings.get('b'), await recordings.get('a')],
  });
  const [since, until] = [(await recordings.get('b'))!.started, (await recordings.get('d'))!.started];
  expect(ids(await recordings.page({ ...everything, filter: { since, until } }, 9))).toEqual(['c', 'b']);
  expect(ids(await recordings.page({ ...everything, filter: { user: 'bob' } }, 9))).toEqual(['b']);
});

test('a file that a crash left open is finished at the next start, up to its last whole line', async () => {
  const { open, fileOf, problems } = await recordingWorld();
  const dataDir = temporaryFolder();
  const crashed = await open({ dataDir });
  (await begin(crashed, 'live')).output(Buffer.from('last words'));
  const live = join(dataDir, 'recordings/open/live.cast');
  await expect.poll(() => readFileSync(live, 'utf8')).toContain('last words');
  await (await open()).close();
  copyFileSync(live, fileOf('open/cut.cast'));
  appendFileSync(fileOf('open/cut.cast'), '[9.5,"o","unfini');
  writeFileSync(fileOf('open/empty.cast'), '');
  writeFileSync(fileOf('open/junk.cast'), 'junk\n');

  const recordings = await open();
  expect((await recordings.page(everything, 9)).recordings).toMatchObject([{ id: 'cut', state: 'recovered' }]);
  expect((await castOf(recordings, 'cut')).at(-1)[2]).toBe('last words');
  expect(await problems(recordings)).toEqual([]);
});

test('a recording that ends while the store is away is listed once it is back, and audited once', async () => {
  const { open, store, audit } = await recordingWorld();
  const commit = vi.fn(store.commit).mockRejectedValueOnce(new Error('away'));
  const recordings = await open({ store: { ...store, commit } });
  await record(recordings, 'late');
  expect(await recordings.get('late')).toBeUndefined();
  await expect.poll(() => recordings.get('late')).toMatchObject({ state: 'complete' });
  expect(await listed(audit)).toHaveLength(1);
});

test('verification names a changed recording, a removed one, and one slipped in as left open', async () => {
  const { open, fileOf, problems, store } = await recordingWorld();
  const recordings = await open();
  for (const id of ['changed', 'removed', 'slipped', 'sound']) await record(recordings, id);
  appendFileSync(fileOf('changed.cast'), '[9,"o","x"]\n');
  rmSync(fileOf('removed.cast'));
  writeFileSync(fileOf('open/slipped.cast'), readFileSync(fileOf('slipped.cast'), 'utf8').replace('hello', 'other'));
  await store.commit([{ op: 'delete', key: 'recordings/by-id/slipped' }]);
  await (await open()).settled();
  expect((await problems(recordings)).map(({ message }) => message.split('.')[0])).toEqual([
    'Recording changed was changed',
    'Recording removed was removed',
    'Recording slipped was changed',
  ]);
});

test('retention removes old recordings, and verification knows that it did', async () => {
  const { open, clock, fileOf, problems } = await recordingWorld({ retentionMs: 10_000 });
  const recordings = await open();
  const long = await begin(recordings, 'long');
  await record(recordings, 'old');
  clock.skip(3_600_000);
  await long.finish([]);
  await expect.poll(async () => ids(await recordings.page(everything, 9))).toEqual(['long']);
  expect(existsSync(fileOf('old.cast'))).toBe(false);
  expect(await problems(recordings)).toEqual([]);
});

describe('with S3', () => {
  let s3;
  beforeAll(async () => {
    s3 = await startTestS3();
  });
  afterAll(() => s3.stop());

  test('a recording waits out an outage, and then plays from another instance', async () => {
    const link = await relayTo(s3.options.s3.endpoint);
    const { open, fileOf, problems } = await recordingWorld(s3.options);
    const a = await open({ s3: { ...s3.options.s3, endpoint: link.url } });
    const b = await open({ dataDir: temporaryFolder() });
    link.cut();
    await record(a, 'waiting');
    expect((await castOf(a, 'waiting'))[1][2]).toBe('hello');
    await expect(b.read('waiting')).rejects.toMatchObject({ code: 'recording_missing' });
    link.mend();
    await expect.poll(() => existsSync(fileOf('waiting.cast'))).toBe(false);
    expect((await castOf(b, 'waiting'))[1][2]).toBe('hello');
    expect(await problems(b)).toEqual([]);
    writeFileSync(s3.fileOf('waiting.cast'), readFileSync(s3.fileOf('waiting.cast'), 'utf8').replace('hello', 'other'));
    expect(await problems(b)).toMatchObject([{ kind: 'recording' }]);
  });

  test('what the data folder held before is uploaded, a large recording in parts', async () => {
    const { open, fileOf, audit } = await recordingWorld();
    const local = await open();
    await record(local, 'large', 'x'.repeat(38 * 1024 * 1024));
    await local.close();
    const recordings = await open({ ...s3.options, url: `${s3.options.url}/some/prefix/` });
    await expect.poll(() => existsSync(fileOf('large.cast')), { timeout: 50_000 }).toBe(false);
    expect(await listed(audit, { event: 'session.upload' })).toMatchObject([
      { url: 's3://recordings/some/prefix/large.cast' },
    ]);
    expect(await audit.verify({ recordings: recordings.location })).toMatchObject({ ok: true, recordings: 1 });
  });

  test('without credentials the start is refused, before any client exists that could look for some', async () => {
    vi.stubEnv('AWS_ACCESS_KEY_ID', undefined);
    onTestFinished(() => void vi.unstubAllEnvs());
    const { open } = await recordingWorld(s3.options);
    await expect(open({ s3: { endpoint: s3.options.s3.endpoint } })).rejects.toMatchObject({
      code: 'no_s3_credentials',
    });
    await expect(open({ url: 's3://bucket?region=x' })).rejects.toMatchObject({ code: 'bad_recordings_url' });
  });
});

test('a command that is cut keeps no half of a character', () => {
  const { command } = factsOf({ command: `x${'😀'.repeat(3000)}` }, 0);
  expect(command).toBe(`x${'😀'.repeat(2047)}\ufffd`);
});
