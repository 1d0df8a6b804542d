import type { ICompare, IKeyValue, IRequestOp, ITxnResponse } from 'etcd3';
import { newerFormat } from '../records.js';
import type { Change, Item } from '../store.js';

const VALUE_VERSION = 1;

/** The keys under our root. A stored value is `<version>:<expiry or nothing>:<value>`. */
export interface Layout {
  everything: { key: Buffer; range_end: Buffer };
  /** Written last by every commit, which tells a watch where each one ends. */
  head: Buffer;
  /** Present while a commit too large for one transaction is under way. */
  marker: Buffer;
  /** The parts of that commit. */
  pieces: { key: Buffer; range_end: Buffer };
  piece(number: number): Buffer;
  itemKey(key: string | Buffer): Buffer;
  /** Undefined for a key that is not an item's. */
  nameOf(key: Buffer): string | undefined;
  /** Entries that lead to the items that expire, in order of time. An entry's value is its item's key. */
  expiredBy(now: number): { key: Buffer; range_end: Buffer };
  operations(change: Change): IRequestOp[];
  itemOf(stored: IKeyValue): Item;
}

const padded = (number: number): string => String(Math.max(0, Math.floor(number))).padStart(16, '0');

export function layoutUnder(root: string): Layout {
  const keyOf = (name: string): Buffer => Buffer.from(root + name);
  const under = (name: string) => ({ key: keyOf(name), range_end: Buffer.concat([keyOf(name), Buffer.of(0xff)]) });
  const items = keyOf('items/');
  const itemKey = (key: string | Buffer): Buffer => Buffer.concat([items, Buffer.from(key)]);

  return {
    everything: under(''),
    head: keyOf('head'),
    marker: keyOf('large-commit'),
    pieces: under('pieces/'),
    piece: (number) => keyOf(`pieces/${padded(number)}`),
    itemKey,
    nameOf: (key) => (items.equals(key.subarray(0, items.length)) ? key.toString('utf8', items.length) : undefined),
    expiredBy: (now) => ({ key: keyOf('expiry/'), range_end: keyOf(`expiry/${padded(now + 1)}`) }),

    operations(change) {
      const key = itemKey(change.key);
      if (change.op === 'delete') return [{ request_delete_range: { key } }];
      const item = put(key, `${VALUE_VERSION}:${change.expires ?? ''}:${change.value}`);
      if (change.expires === undefined) return [item];
      return [item, put(keyOf(`expiry/${padded(change.expires)}/${change.key}`), change.key)];
    },

    itemOf(stored) {
      const text = stored.value.toString();
      const [header, expires] = new RegExp(`^${VALUE_VERSION}:(-?\\d*):`).exec(text) ?? [];
      if (!header) throw newerFormat('an item in etcd');
      return {
        key: stored.key.toString('utf8', items.length),
        value: text.slice(header.length),
        revision: Number(stored.mod_revision),
        expires: expires ? Number(expires) : undefined,
      };
    },
  };
}

export function put(key: Buffer, value: string | Buffer): IRequestOp {
  return { request_put: { key, value: Buffer.from(value) } };
}

/** Revision 0 means that the key is absent. */
export function isAt(key: Buffer, revision: number | string): ICompare {
  return { key, target: 'Mod', result: 'Equal', mod_revision: revision };
}

/** What each read of a transaction found. */
export function foundBy(response: ITxnResponse): IKeyValue[][] {
  return response.responses.map((each) => each.response_range?.kvs ?? []);
}

export function inGroupsOf<T>(size: number, all: readonly T[]): T[][] {
  return Array.from({ length: Math.ceil(all.length / size) }, (_, group) =>
    all.slice(group * size, (group + 1) * size),
  );
}
