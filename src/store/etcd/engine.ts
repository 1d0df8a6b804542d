import type { IKeyValue, IRangeRequest } from 'etcd3';
import type { Clock } from '../../../session/clock.js';
import { BULK_DEADLINE_MS, type Engine, isBulk, isLive, revisionAt, STORE_DEADLINE_MS } from '../engine.js';
import type { Condition, Item } from '../store.js';
import { connectEtcd } from './connection.js';
import { followHistory, type History } from './history.js';
import { isDecided, largeCommits, piecesOf } from './large-commit.js';
import { foundBy, inGroupsOf, isAt, layoutUnder, put } from './layout.js';

/** etcd takes 128 operations in a transaction by default. A change is up to two, and we add a few of our own. */
const MOST_READS = 120;
const MOST_CHANGES = 60;

export function openEtcd(url: string, clock: Clock): Engine {
  const connection = connectEtcd(url);
  const layout = layoutUnder(connection.root);
  const large = largeCommits(connection, layout, clock);
  let history: History | undefined;
  let changed = (): void => {};

  /** Never from the middle of a large commit. */
  async function read(
    ranges: IRangeRequest[],
  ): Promise<{ revision: number; marker?: IKeyValue; found: IKeyValue[][] }> {
    for (;;) {
      const success = [{ key: layout.marker }, ...ranges].map((range) => ({ request_range: range }));
      const response = await connection.transact({ success }, 'read');
      const [[marker] = [], ...found] = foundBy(response);
      if (!marker || !isDecided(marker)) return { revision: Number(response.header.revision), marker, found };
      await large.giveWay(marker);
    }
  }

  async function itemsAt(keys: readonly (string | Buffer)[]): Promise<(Item | undefined)[]> {
    if (keys.length === 0) return [];
    const { found } = await read(keys.map((key) => ({ key: layout.itemKey(key) })));
    return found.map(([stored]) => stored && layout.itemOf(stored));
  }

  /** The comparisons that keep the conditions true, or undefined if they are not. etcd knows nothing of our expiry. */
  async function guardsFor(conditions: readonly Condition[], now: number) {
    const items = await itemsAt(conditions.map(({ key }) => key));
    if (conditions.some(({ revision }, index) => revisionAt(items[index], now) !== revision)) return undefined;
    return conditions.map(({ key }, index) => isAt(layout.itemKey(key), items[index]?.revision ?? 0));
  }

  const commit: Engine['commit'] = async (changes, conditions, now) => {
    const pieces = piecesOf(changes);
    const fits = pieces.length <= 1 && changes.length <= MOST_CHANGES && conditions.length <= MOST_READS;

    async function atOnce(): Promise<boolean | undefined> {
      const guards = await guardsFor(conditions, now);
      if (!guards) return false;
      const success = [...changes.flatMap(layout.operations), put(layout.head, '')];
      const response = await connection.transact({ compare: [isAt(layout.marker, 0), ...guards], success }, 'write');
      return response.succeeded || undefined;
    }

    async function allHold(alive: () => Promise<void>): Promise<boolean> {
      for (const group of inGroupsOf(MOST_READS, conditions)) {
        if (!(await guardsFor(group, now))) return false;
        await alive();
      }
      return true;
    }

    const deadline = clock.now() + (isBulk(changes, conditions) ? BULK_DEADLINE_MS : STORE_DEADLINE_MS);
    while (clock.now() < deadline) {
      const outcome = fits ? await atOnce() : await large.commit(pieces, allHold);
      if (outcome !== undefined) return outcome;
      const { marker } = await read([]);
      if (marker) await large.giveWay(marker);
    }
    throw new Error('Other writers kept etcd busy.');
  };

  return {
    shared: true,
    commit,
    onChange(listener) {
      changed = listener;
    },

    async read({ from, to }, limit = 0) {
      const { revision, found } = await read([{ key: layout.itemKey(from), range_end: layout.itemKey(to), limit }]);
      return { revision, items: (found[0] ?? []).map(layout.itemOf) };
    },

    async expired(now, limit) {
      for (;;) {
        const [entries = []] = (await read([{ ...layout.expiredBy(now), limit }])).found;
        const items = await itemsAt(entries.map((entry) => entry.value));
        const due = items.map((item) => (item && !isLive(item, now) ? item : undefined));
        const spent = entries.filter((_, index) => !due[index]).map(({ key }) => ({ request_delete_range: { key } }));
        if (spent.length > 0) await connection.transact({ success: spent }, 'write');
        if (spent.length < limit) return due.filter((item) => item !== undefined);
      }
    },

    async changesAfter(revision) {
      const present = await read([{ key: layout.head }]);
      // A store that was put back to an earlier state has another history from there on.
      if (present.revision < revision) return void history?.close();
      if (!history || history.broken) {
        history = await followHistory({ connection, layout, after: revision, clock, changed: () => changed() });
      }
      return history.take(Number(present.found[0]?.[0]?.mod_revision ?? 0));
    },

    async close() {
      history?.close();
      connection.close();
    },
  };
}
