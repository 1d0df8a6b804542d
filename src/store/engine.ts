import { Refusal } from '../../session/refusal.js';
import type { Change, Condition, Item, WatchEvent } from './store.js';

/** Long enough for a failover of the engine's leader, short enough that a person is still waiting for the answer. */
export const STORE_DEADLINE_MS = 5_000;

/** For a commit or a listing of very many items, such as 100,000 nodes at once. */
export const BULK_DEADLINE_MS = 60_000;

/** Whether a commit gets the longer deadline. */
export function isBulk(changes: readonly Change[], conditions: readonly Condition[]): boolean {
  return changes.length + conditions.length > 100;
}

/** What one commit changed. */
export interface Batch {
  revision: number;
  events: WatchEvent[];
}

export interface Snapshot {
  revision: number;
  items: Item[];
}

/** Keys from `from` up to, but without, `to`, compared as bytes. */
export interface KeyRange {
  from: Buffer;
  to: Buffer;
}

/** What each database supplies. Reads include expired items; checks, deadlines and watches are built on top. */
export interface Engine {
  readonly shared: boolean;
  /** One consistent view, in key order. */
  read(range: KeyRange, limit?: number): Promise<Snapshot>;
  /** No key appears twice in `changes`. An item that expires at or before `now` counts as absent. */
  commit(changes: readonly Change[], conditions: readonly Condition[], now: number): Promise<boolean>;
  expired(now: number, limit: number): Promise<Condition[]>;
  /** Every commit after `revision` that was complete before the call, or undefined if that history is gone. */
  changesAfter(revision: number): Promise<Batch[] | undefined>;
  /** A hint that there are changes. It may be lost. */
  onChange(listener: () => void): void;
  close(): Promise<void>;
}

/** No UTF-8 text holds the byte 0xff, so it sorts after every key with the prefix. */
export function prefixRange(prefix: string, after?: string): KeyRange {
  const start = Buffer.from(prefix);
  const next = after === undefined ? start : Buffer.from(`${after}\0`);
  return { from: Buffer.compare(next, start) > 0 ? next : start, to: Buffer.concat([start, Buffer.of(0xff)]) };
}

export function keyRange(key: string): KeyRange {
  return { from: Buffer.from(key), to: Buffer.from(`${key}\0`) };
}

export function isLive(item: Pick<Item, 'expires'>, now: number): boolean {
  return item.expires === undefined || item.expires > now;
}

/** The revision that a condition is compared with. */
export function revisionAt(item: Item | undefined, now: number): number {
  return item && isLive(item, now) ? item.revision : 0;
}

export function eventOf(change: Change, revision: number): WatchEvent {
  if (change.op === 'delete') return change;
  return { op: 'put', item: { key: change.key, value: change.value, revision, expires: change.expires } };
}

export function storeUnavailable(cause: unknown): Refusal {
  if (cause instanceof Refusal) return cause;
  return new Refusal('unavailable', 'store_unavailable', 'The state store did not answer.', {
    hint: 'Try again. If it goes on, an administrator should check the store and its disk.',
    cause,
  });
}
