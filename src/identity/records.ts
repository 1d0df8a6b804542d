import { createHash, randomBytes } from 'node:crypto';
import type { z } from 'zod';
import { eachItem, recordFormat, updateRecord } from '../store/records.js';
import type { Store } from '../store/store.js';

const FORMAT_VERSION = 1;

/** One kind of versioned JSON value in the store. */
export interface Records<T> {
  get(id: string): Promise<T | undefined>;
  /** Those whose id starts with `start`, by id. */
  list(start?: string): Promise<Map<string, T>>;
  put(id: string, value: T, expires?: number): Promise<void>;
  delete(id: string): Promise<void>;
  /** Removes the record and gives it to exactly one caller, on whichever instance. */
  take(id: string): Promise<T | undefined>;
  /** Compare-and-swap. `next` may run again, and may throw to change nothing. The expiry stays. */
  update(id: string, next: (value: T | undefined) => T): Promise<T>;
  /** Gives the record once `ready` holds for it, or undefined once it is gone. Rejects when `signal` aborts. */
  waitFor(id: string, ready: (value: T) => boolean, signal: AbortSignal): Promise<T | undefined>;
}

export function records<T extends object>(store: Store, kind: string, schema: z.ZodType<T>): Records<T> {
  const prefix = `sign-in/${kind}/`;
  const format = recordFormat(kind, FORMAT_VERSION, schema);

  async function get(id: string): Promise<T | undefined> {
    const item = await store.get(prefix + id);
    return item && format.decode(item.value);
  }

  return {
    get,
    update: (id, next) => updateRecord(store, prefix + id, format, next),

    async list(start = '') {
      const found = new Map<string, T>();
      for await (const item of eachItem(store, prefix + start))
        found.set(item.key.slice(prefix.length), format.decode(item.value));
      return found;
    },

    async put(id, value, expires) {
      await store.commit([{ op: 'put', key: prefix + id, value: format.encode(value), expires }]);
    },

    async delete(id) {
      await store.commit([{ op: 'delete', key: prefix + id }]);
    },

    async take(id) {
      let taken: T | undefined;
      await updateRecord(store, prefix + id, format, (value) => {
        taken = value;
        return undefined;
      });
      return taken;
    },

    async waitFor(id, ready, signal) {
      let wake = (): void => {};
      const onChange = (): void => wake();
      const watch = await store.watch(prefix + id, onChange);
      signal.addEventListener('abort', onChange);
      try {
        for (;;) {
          signal.throwIfAborted();
          const changed = new Promise<void>((resolve) => {
            wake = resolve;
          });
          const value = await get(id);
          if (!value || ready(value)) return value;
          await changed;
        }
      } finally {
        signal.removeEventListener('abort', onChange);
        watch.close();
      }
    },
  };
}

/** Unguessable, and safe in a link or a cookie. 16 bytes keep a link within one line of a terminal. */
export function newSecret(bytes: 16 | 32 = 32): string {
  return randomBytes(bytes).toString('base64url');
}

/** Secrets are stored under their digest, so that a backup or a dump of the store opens nothing. */
export function digestOf(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}
