import type { AuditEvent, AuditSink } from '../../session/audit-sink.js';
import { type Cancel, type Clock, withDeadline } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { messageOf, Refusal } from '../../session/refusal.js';

/** Half of the 100 ms that an event may be behind; the other half is for the write. */
export const BATCH_MS = 50;

/** A batch of this size goes at once, so that a commit never waits behind a long one. In characters, as are the next. */
const BATCH_SIZE = 256 * 1024;

/** Producers are told to wait past this: about half a second of the busiest sessions. */
const HIGH_WATER = 4 * 1024 * 1024;

/** Reached only if the disk stays full while events come that no session can hold back. They are then counted. */
const MOST_QUEUED = 128 * 1024 * 1024;

const RETRY_MS = 250;
const COMMIT_DEADLINE_MS = 10_000;

interface Waiter {
  resolve(): void;
  reject(error: unknown): void;
}

interface Batch {
  events: string[];
  times: number[];
  size: number;
  waiters: Waiter[];
}

export interface FlushableSink extends AuditSink {
  /** Resolves once every event so far is on disk. */
  flush(): Promise<void>;
}

export interface EventQueue extends FlushableSink {
  stop(): void;
}

export function auditUnavailable(cause: unknown): Refusal {
  return new Refusal('unavailable', 'audit_unavailable', 'The audit log is not available.', {
    hint: 'Try again. If it goes on, an administrator should check the disk and the audit database.',
    cause,
  });
}

function serialise(event: AuditEvent): string {
  try {
    return JSON.stringify(event);
  } catch (error) {
    const { event: name, code, user, sid } = event;
    return JSON.stringify({ event: name, code, user, sid, fields_lost: messageOf(error) });
  }
}

/** Group commit: one write is in flight at a time, and whatever arrives meanwhile shares the next. */
export function createEventQueue(
  write: (events: string, times: number[]) => Promise<void>,
  clock: Clock,
  log: Log,
): EventQueue {
  const batches: Batch[] = [];
  let inFlight: Batch | undefined;
  let queued = 0;
  let dropped = 0;
  let failing = false;
  let stopped = false;
  let cancelTimer: Cancel | undefined;
  let waitingForRoom: (() => void)[] = [];

  function add(event: AuditEvent): Batch {
    let batch = batches.at(-1);
    if (!batch || batch === inFlight || batch.size >= BATCH_SIZE) {
      batch = { events: [], times: [], size: 0, waiters: [] };
      batches.push(batch);
    }
    const text = serialise(event);
    batch.events.push(text);
    batch.times.push(clock.now());
    batch.size += text.length;
    queued += text.length;
    return batch;
  }

  function schedule(): void {
    const [first] = batches;
    if (inFlight || stopped || !first) return;
    const urgent = batches.length > 1 || first.size >= BATCH_SIZE || first.waiters.length > 0;
    if (urgent && !failing) void send();
    else cancelTimer ??= clock.after(failing ? RETRY_MS : BATCH_MS, send);
  }

  async function send(): Promise<void> {
    cancelTimer?.();
    cancelTimer = undefined;
    const [batch] = batches;
    if (!batch) return;
    inFlight = batch;
    try {
      await write(`${batch.events.join('\n')}\n`, batch.times);
      written(batch);
    } catch (err) {
      if (!failing) log.error({ err }, 'Cannot write the audit log: new access is refused, and events wait in memory');
      failing = true;
      // Their events stay queued: some report a change that has been made already.
      for (const waiter of batches.flatMap((each) => each.waiters.splice(0))) waiter.reject(err);
    }
    inFlight = undefined;
    schedule();
  }

  function written(batch: Batch): void {
    batches.shift();
    queued -= batch.size;
    if (failing) log.info({}, 'The audit log is being written again');
    failing = false;
    for (const waiter of batch.waiters) waiter.resolve();
    if (queued >= HIGH_WATER / 2) return;
    if (dropped > 0) add({ event: 'audit.dropped', code: 'CAU01E', user: 'system', count: dropped });
    dropped = 0;
    makeRoom();
  }

  function makeRoom(): void {
    for (const resume of waitingForRoom) resume();
    waitingForRoom = [];
  }

  async function whenWritten(batch: Batch): Promise<void> {
    const done = new Promise<void>((resolve, reject) => batch.waiters.push({ resolve, reject }));
    schedule();
    try {
      await withDeadline(clock, COMMIT_DEADLINE_MS, done, () => new Error('The disk did not answer.'));
    } catch (cause) {
      throw auditUnavailable(cause);
    }
  }

  return {
    emit(event) {
      if (stopped) log.error({ event: event.event, sid: event.sid }, 'An audit event came after the log was closed');
      else if (queued >= MOST_QUEUED) dropped += 1;
      else add(event);
      schedule();
      return queued < HIGH_WATER;
    },
    async commit(event) {
      if (stopped || queued >= MOST_QUEUED) throw auditUnavailable(stopped ? 'it is closed' : 'its queue is full');
      await whenWritten(add(event));
    },
    drained: () =>
      queued < HIGH_WATER || stopped ? Promise.resolve() : new Promise((resolve) => waitingForRoom.push(resolve)),
    async flush() {
      if (stopped) throw auditUnavailable('it is closed');
      const last = batches.at(-1);
      if (last) await whenWritten(last);
    },
    stop() {
      stopped = true;
      cancelTimer?.();
      makeRoom();
    },
  };
}
