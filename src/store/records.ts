import { Refusal } from '../../session/refusal.js';
import type { Change, Item, Store } from './store.js';

/** Each retry means that another writer succeeded, so this is how many may race for one key. */
const MOST_ATTEMPTS = 100;

/** How one kind of value is written: as a JSON object with a `version`. */
export interface RecordFormat<T> {
  encode(value: T): string;
  /** Throws a Refusal for a value that a newer release wrote. */
  decode(text: string): T;
}

export function newerFormat(what: string): Refusal {
  return new Refusal('unavailable', 'newer_format', `A newer version of Chaperone wrote ${what}.`, {
    hint: 'Upgrade this installation.',
  });
}

/** `schema` is typically zod's. The value must not have a `version` field of its own. */
export function recordFormat<T extends object>(
  name: string,
  version: number,
  schema: { parse(value: unknown): T },
): RecordFormat<T> {
  return {
    encode: (value) => JSON.stringify({ version, ...value }),
    decode(text) {
      const { version: written, ...value }: { version: number } = JSON.parse(text);
      if (written > version) throw newerFormat(`the stored ${name}`);
      return schema.parse(value);
    },
  };
}

/** What `update` does: write a value, delete the key, or leave it as it is. */
export type Replacement = { value: string; expires?: number | undefined } | 'delete' | 'keep';

/** Compare-and-swap. `next` runs again whenever another writer came first, and may throw to change nothing. */
export async function update(
  store: Store,
  key: string,
  next: (item: Item | undefined) => Replacement | Promise<Replacement>,
): Promise<void> {
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    const item = await store.get(key);
    const replacement = await next(item);
    if (replacement === 'keep') return;
    const change: Change = replacement === 'delete' ? { op: 'delete', key } : { op: 'put', key, ...replacement };
    if (await store.commit([change], [{ key, revision: item?.revision ?? 0 }])) return;
  }
  throw new Refusal('conflict', 'changed_meanwhile', 'Too many changes were made to this at the same moment.', {
    hint: 'Try again.',
  });
}

/** `update` for a typed record. Returning undefined deletes it; its expiry stays. Gives what was written. */
export async function updateRecord<T, Next extends T | undefined>(
  store: Store,
  key: string,
  format: RecordFormat<T>,
  next: (value: T | undefined) => Next | Promise<Next>,
): Promise<Next> {
  let result!: Next;
  await update(store, key, async (item) => {
    result = await next(item && format.decode(item.value));
    if (result === undefined) return item ? 'delete' : 'keep';
    return { value: format.encode(result), expires: item?.expires };
  });
  return result;
}

/** Few enough to hold in memory, and enough that the round trips do not matter. */
const PAGE_ITEMS = 500;

/** Everything under a prefix, a page at a time. */
export async function* eachItem(store: Store, prefix: string, after?: string): AsyncGenerator<Item> {
  for (let last = after; ; ) {
    const page = await store.list(prefix, { after: last, limit: PAGE_ITEMS });
    yield* page;
    if (page.length < PAGE_ITEMS) return;
    last = page.at(-1)?.key;
  }
}
