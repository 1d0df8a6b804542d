import { expect, test } from 'vitest';
import { createEventQueue } from '../../src/audit/event-queue.js';
import { numbered } from '../support/audit.js';
import { fakeClock } from '../support/fake-clock.js';
import { silentLog } from '../support/store.js';

function queueOnDisk() {
  const clock = fakeClock();
  const disk = { full: false, writes: [] as Record<string, unknown>[][] };
  async function write(events: string) {
    await null;
    if (disk.full) throw new Error('ENOSPC');
    disk.writes.push(JSON.parse(`[${events.trimEnd().replaceAll('\n', ',')}]`));
  }
  const pass = async (ms: number) => {
    for (let step = 0; step < 10; step++) {
      clock.advance(ms / 10);
      await new Promise(setImmediate);
    }
  };
  const numbers = () => disk.writes.map((events) => events.map(({ n }) => n));
  return { queue: createEventQueue(write, clock, silentLog), disk, pass, numbers };
}

test('emitted events are written within 100 ms, and commits that arrive together share a write', async () => {
  const { queue, pass, numbers } = queueOnDisk();
  queue.emit(numbered(1));
  queue.emit(numbered(2));
  await pass(99);
  queue.emit(numbered(3));
  await Promise.all([4, 5, 6].map((n) => queue.commit(numbered(n))));
  expect(numbers()).toEqual([
    [1, 2],
    [3, 4],
    [5, 6],
  ]);
});

test('on a full disk commits are refused, and every event waits in its place', async () => {
  const { queue, disk, pass, numbers } = queueOnDisk();
  disk.full = true;
  queue.emit(numbered(1));
  const commits = [queue.commit(numbered(2)), queue.commit(numbered(3)), queue.commit(numbered(4))];
  queue.emit(numbered(5));
  for (const commit of commits) await expect(commit).rejects.toMatchObject({ code: 'audit_unavailable' });
  disk.full = false;
  await pass(1000);
  expect(numbers().flat()).toEqual([1, 2, 3, 4, 5]);
});

test('producers are told to wait when the log is behind, and none of their events is lost', async () => {
  const { queue, disk, pass, numbers } = queueOnDisk();
  disk.full = true;
  let sent = 1;
  while (queue.emit(numbered(sent, { query: 'x'.repeat(10_000) }))) sent++;
  let resumed = false;
  void queue.drained().then(() => (resumed = true));
  await pass(1000);
  expect(resumed).toBe(false);
  disk.full = false;
  await pass(1000);
  expect(resumed).toBe(true);
  expect(numbers().flat()).toEqual(Array.from({ length: sent }, (_, index) => index + 1));
});

test('past the last bound, events that nobody could hold back are counted', async () => {
  const { queue, disk, pass } = queueOnDisk();
  disk.full = true;
  const query = 'x'.repeat(8 * 1024 * 1024);
  for (let n = 0; n < 19; n++) queue.emit(numbered(n, { query }));
  await pass(0);
  disk.full = false;
  await pass(1000);
  expect(disk.writes.at(-1)).toMatchObject([{ event: 'audit.dropped', count: 3 }]);
});

test('an event that cannot be serialised is kept without its other fields', async () => {
  const { queue, disk } = queueOnDisk();
  await queue.commit(numbered(1, { size: 1n }));
  expect(disk.writes).toMatchObject([
    [{ event: 'exec', user: 'alice', fields_lost: expect.stringContaining('BigInt') }],
  ]);
});
