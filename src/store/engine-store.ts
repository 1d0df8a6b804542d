import { type Clock, withDeadline } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import {
  BULK_DEADLINE_MS,
  type Engine,
  isBulk,
  isLive,
  keyRange,
  prefixRange,
  STORE_DEADLINE_MS,
  storeUnavailable,
} from './engine.js';
import { openFeed } from './feed.js';
import type { Change, Item, Store } from './store.js';
import { coalesced } from './turns.js';

/** PostgreSQL cannot index a key of more than about 2,700 bytes. */
const MOST_KEY_BYTES = 2_048;

/** etcd takes 1.5 MiB in one request. Every engine has the same limit, so that a cluster can move between them. */
const MOST_VALUE_BYTES = 1024 * 1024;

const SWEEP_EVERY_MS = 1_000;

/** Fits in one etcd transaction, with a condition for each. */
const SWEEP_ITEMS = 50;

function checked(change: Change): Change {
  if (Buffer.byteLength(change.key) > MOST_KEY_BYTES || /\p{Surrogate}/u.test(change.key)) {
    throw new Refusal('invalid', 'bad_key', `A stored name must be valid Unicode of at most ${MOST_KEY_BYTES} bytes.`);
  }
  if (change.op === 'delete') return change;
  if (Buffer.byteLength(change.value) > MOST_VALUE_BYTES) {
    throw new Refusal('limit', 'value_too_large', 'One stored item may take at most 1 MiB.', {
      hint: 'Split it into smaller ones.',
      cause: change.key,
    });
  }
  const expires = Number.isFinite(change.expires) ? Math.ceil(change.expires ?? 0) : undefined;
  return { ...change, expires };
}

/** The whole `Store` contract, on top of the little that each engine supplies. */
export async function storeOn(engine: Engine, clock: Clock, log: Log): Promise<Store> {
  const feed = await openFeed(engine, clock, log);
  let closing: Promise<void> | undefined;

  async function ask<T>(ms: number, work: () => Promise<T>): Promise<T> {
    try {
      if (closing) throw new Error('The store is closed.');
      if (!engine.shared) return await work();
      return await withDeadline(clock, ms, work(), () => new Error(`No answer in ${ms} ms.`));
    } catch (error) {
      throw storeUnavailable(error);
    }
  }

  async function listLive(prefix: string, after: string | undefined, limit: number | undefined): Promise<Item[]> {
    const { items } = await engine.read(prefixRange(prefix, after), limit);
    const live = items.filter((item) => isLive(item, clock.now()));
    if (limit === undefined || items.length < limit || live.length === limit) return live;
    return live.concat(await listLive(prefix, items.at(-1)?.key, limit - live.length));
  }

  const sweep = coalesced(async () => {
    while (!closing) {
      const expired = await engine.expired(clock.now(), SWEEP_ITEMS);
      if (expired.length === 0) return;
      const deletes = expired.map(({ key }): Change => ({ op: 'delete', key }));
      // At time 0 nothing has expired, so each condition holds unless its key was written again.
      if (!(await engine.commit(deletes, expired, 0))) return;
    }
  });
  const stopSweeping = clock.every(SWEEP_EVERY_MS, () => {
    sweep().catch((err: unknown) => log.debug({ err }, 'Could not remove expired items'));
  });

  return {
    shared: engine.shared,
    watch: feed.watch,
    get: (key) =>
      ask(STORE_DEADLINE_MS, async () => {
        const { items } = await engine.read(keyRange(key), 1);
        return items.find((item) => item.key === key && isLive(item, clock.now()));
      }),
    async list(prefix, { after, limit } = {}) {
      if (limit === 0) return [];
      return ask(limit === undefined ? BULK_DEADLINE_MS : STORE_DEADLINE_MS, () => listLive(prefix, after, limit));
    },
    async commit(changes, conditions = []) {
      const lastOfEach = [...new Map(changes.map((change) => [change.key, checked(change)])).values()];
      const deadline = isBulk(changes, conditions) ? BULK_DEADLINE_MS : STORE_DEADLINE_MS;
      return ask(deadline, () => engine.commit(lastOfEach, conditions, clock.now()));
    },
    close() {
      stopSweeping();
      feed.close();
      closing ??= engine.close();
      return closing;
    },
  };
}
