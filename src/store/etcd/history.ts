import type { IEvent, IWatchResponse } from 'etcd3';
import { type Clock, withDeadline } from '../../../session/clock.js';
import { type Batch, STORE_DEADLINE_MS } from '../engine.js';
import type { WatchEvent } from '../store.js';
import type { Connection } from './connection.js';
import type { Layout } from './layout.js';

/** One etcd watch, gathered into whole commits. Once it has failed it stays so, and its owner opens another. */
export interface History {
  /** The commits not yet taken, once they reach `revision`. Undefined if etcd has compacted them away. */
  take(revision: number): Promise<Batch[] | undefined>;
  readonly broken: boolean;
  close(): void;
}

interface HistoryOptions {
  connection: Connection;
  layout: Layout;
  after: number;
  clock: Clock;
  changed(): void;
}

export async function followHistory({ connection, layout, after, clock, changed }: HistoryOptions): Promise<History> {
  const stream = await connection.watchStream();
  const batches: Batch[] = [];
  let events: WatchEvent[] = [];
  let reached = after;
  let compacted = false;
  let failure: unknown;
  let wake = (): void => {};

  function fail(error: unknown): void {
    failure ??= error;
    stream.cancel();
    wake();
  }

  function add({ type, kv }: IEvent): void {
    if (Number(kv.mod_revision) <= after) return;
    const key = layout.nameOf(kv.key);
    if (key !== undefined) events.push(type === 'Put' ? { op: 'put', item: layout.itemOf(kv) } : { op: 'delete', key });
    if (!kv.key.equals(layout.head)) return;
    reached = Number(kv.mod_revision);
    batches.push({ revision: reached, events });
    events = [];
    changed();
  }

  stream.on('error', fail);
  stream.on('end', () => fail(new Error('etcd ended the watch.')));
  stream.on('data', (response: IWatchResponse) => {
    try {
      compacted ||= Number(response.compact_revision) > 0;
      if (response.canceled || compacted) throw new Error(`etcd cancelled the watch. ${response.cancel_reason}`);
      if (!failure) response.events.forEach(add);
      wake();
    } catch (error) {
      fail(error);
    }
  });
  // One revision early: before 3.5.16, a watch that starts where etcd was compacted silently misses its deletions.
  stream.write({ create_request: { ...layout.everything, start_revision: after } });

  return {
    get broken() {
      return failure !== undefined;
    },
    async take(revision) {
      while (reached < revision && !failure) {
        const heard = new Promise<void>((resolve) => {
          wake = resolve;
        });
        await withDeadline(clock, STORE_DEADLINE_MS, heard, () => new Error('The watch is silent.')).catch(fail);
      }
      if (compacted) return undefined;
      if (failure) throw failure;
      return batches.splice(0);
    },
    close: () => fail(new Error('The watch was closed.')),
  };
}
