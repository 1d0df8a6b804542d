import { type Clock, withDeadline } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import {
  type Batch,
  BULK_DEADLINE_MS,
  type Engine,
  isLive,
  keyRange,
  prefixRange,
  STORE_DEADLINE_MS,
  storeUnavailable,
} from './engine.js';
import type { Store, WatchEvent } from './store.js';
import { coalesced, createTurns } from './turns.js';

/** The engine's hints can be lost, and silence proves nothing, so it is also asked this often. */
const POLL_MS = 500;

/** Several missed polls: one slow answer must not turn everyone away under `lock: strict`. */
export const STALE_AFTER_MS = 5_000;

interface Watcher {
  prefix: string;
  listener(events: readonly WatchEvent[]): void;
  /** The store's revision that the listener has seen. */
  revision: number;
  /** Key to revision, so that a fresh listing can be turned into changes. */
  known: Map<string, number>;
}

export interface Feed {
  watch: Store['watch'];
  close(): void;
}

/** One reader of the engine's changes, shared by all the watches of this instance. */
export async function openFeed(engine: Engine, clock: Clock, log: Log): Promise<Feed> {
  const watchers = new Set<Watcher>();
  const inTurn = createTurns();
  const presentRevision = async (): Promise<number> => (await engine.read(keyRange(''), 1)).revision;
  let position = await presentRevision();
  let answeredAt = clock.now();
  let failing = false;
  let closed = false;

  function deliver(watcher: Watcher, events: WatchEvent[]): void {
    for (const event of events) {
      if (event.op === 'put') watcher.known.set(event.item.key, event.item.revision);
      else watcher.known.delete(event.key);
    }
    watcher.listener(events);
  }

  function deliverChanges(watcher: Watcher, events: WatchEvent[]): void {
    try {
      if (events.length > 0 && watchers.has(watcher)) deliver(watcher, events);
    } catch (err) {
      log.error({ err, prefix: watcher.prefix }, 'A watcher of the store failed');
    }
  }

  async function differences(watcher: Watcher): Promise<WatchEvent[]> {
    const snapshot = await engine.read(prefixRange(watcher.prefix));
    const items = snapshot.items.filter((item) => isLive(item, clock.now()));
    const present = new Set(items.map((item) => item.key));
    const removed = [...watcher.known.keys()].filter((key) => !present.has(key));
    const changed = items.filter((item) => watcher.known.get(item.key) !== item.revision);
    watcher.revision = snapshot.revision;
    return [
      ...removed.map((key): WatchEvent => ({ op: 'delete', key })),
      ...changed.map((item): WatchEvent => ({ op: 'put', item })),
    ];
  }

  function spread(batch: Batch): void {
    position = batch.revision;
    for (const watcher of watchers) {
      if (batch.revision <= watcher.revision) continue;
      const concerns = (event: WatchEvent): boolean =>
        event.op === 'put' ? event.item.key.startsWith(watcher.prefix) : watcher.known.has(event.key);
      deliverChanges(watcher, batch.events.filter(concerns));
    }
  }

  async function startAfresh(): Promise<void> {
    const revision = await presentRevision();
    for (const watcher of watchers) deliverChanges(watcher, await differences(watcher));
    position = revision;
  }

  const catchUp = coalesced(() =>
    inTurn('feed', async () => {
      if (closed) throw new Error('The store is closed.');
      const asked = clock.now();
      const batches = await engine.changesAfter(position);
      if (batches) batches.forEach(spread);
      else await startAfresh();
      answeredAt = asked;
      if (failing) log.info({}, 'The state store answers again');
      failing = false;
    }),
  );

  function poll(): void {
    catchUp().catch((err: unknown) => {
      if (!failing && !closed) log.warn({ err }, 'The state store does not answer');
      failing = true;
    });
  }

  async function within<T>(ms: number, work: Promise<T>): Promise<T> {
    try {
      return await withDeadline(clock, ms, work, () => new Error(`No answer in ${ms} ms.`));
    } catch (error) {
      throw storeUnavailable(error);
    }
  }

  engine.onChange(poll);
  const stopPolling = engine.shared ? clock.every(POLL_MS, poll) : undefined;

  return {
    async watch(prefix, listener) {
      const watcher: Watcher = { prefix, listener, revision: 0, known: new Map() };
      let abandoned = false;
      const close = (): void => {
        abandoned = true;
        watchers.delete(watcher);
      };
      const joined = inTurn('feed', async () => {
        const events = await differences(watcher);
        if (abandoned) return;
        deliver(watcher, events);
        watchers.add(watcher);
      });
      await within(BULK_DEADLINE_MS, joined).catch((error: unknown) => {
        close();
        throw error;
      });
      return {
        get stale() {
          return engine.shared && clock.now() - answeredAt > STALE_AFTER_MS;
        },
        sync: () => within(STORE_DEADLINE_MS, catchUp()),
        close,
      };
    },
    close() {
      closed = true;
      stopPolling?.();
      watchers.clear();
    },
  };
}
