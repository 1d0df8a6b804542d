import { createHash, randomBytes } from 'node:crypto';
import type { z } from 'zod';
import { Refusal } from '../../session/refusal.js';
import type { Change, Condition, Store } from '../store/store.js';

const FORMAT_VERSION = 1;

/** Each retry means that another writer succeeded, so this is how many may race for one record. */
const MOST_ATTEMPTS = 16;

export interface Found<T> {
  value: T;
  /** Holds while nobody has changed the record. */
  unchanged: Condition;
  expires: number | undefined;
}

/** One kind of versioned JSON value in the store. */
export interface Records<T> {
  get(id: string): Promise<Found<T> | undefined>;
  all(): Promise<T[]>;
  put(id: string, value: T, expires?: number): Promise<void>;
  /** Removes the record and gives it to exactly one caller, on whichever instance. */
  take(id: string): Promise<T | undefined>;
  /** Compare-and-swap. `next` may run again, and may throw to change nothing. The expiry stays. */
  update(id: string, next: (value: T | undefined) => T): Promise<T>;
  /** Gives the record once `ready` holds for it, or undefined once it is gone. Rejects when `signal` aborts. */
  waitFor(id: string, ready: (value: T) => boolean, signal: AbortSignal): Promise<T | undefined>;
  putting(id: string, value: T, expires?: number): Change;
  deleting(id: string): Change;
  absent(id: string): Condition;
}

export function records<T extends object>(store: Store, kind: string, schema: z.ZodType<T>): Records<T> {
  const prefix = `sign-in/${kind}/`;

  function decode(text: string): T {
    const stored: { version: number } = JSON.parse(text);
    if (stored.version > FORMAT_VERSION) {
      throw new Refusal('unavailable', 'newer_format', `A newer version of Chaperone wrote the stored ${kind}.`, {
        hint: 'Upgrade this instance.',
      });
    }
    return schema.parse(stored);
  }

  const self: Records<T> = {
    putting: (id, value, expires) => ({
      op: 'put',
      key: prefix + id,
      value: JSON.stringify({ version: FORMAT_VERSION, ...value }),
      expires,
    }),
    deleting: (id) => ({ op: 'delete', key: prefix + id }),
    absent: (id) => ({ key: prefix + id, revision: 0 }),
    all: async () => (await store.list(prefix)).map((item) => decode(item.value)),

    async get(id) {
      const item = await store.get(prefix + id);
      if (!item) return undefined;
      return {
        value: decode(item.value),
        unchanged: { key: item.key, revision: item.revision },
        expires: item.expires,
      };
    },

    async put(id, value, expires) {
      await store.commit([self.putting(id, value, expires)]);
    },

    async take(id) {
      const found = await self.get(id);
      return found && (await store.commit([self.deleting(id)], [found.unchanged])) ? found.value : undefined;
    },

    async update(id, next) {
      for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
        const found = await self.get(id);
        const value = next(found?.value);
        const change = self.putting(id, value, found?.expires);
        if (await store.commit([change], [found?.unchanged ?? self.absent(id)])) return value;
      }
      throw changedMeanwhile();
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
          const found = await self.get(id);
          if (!found || ready(found.value)) return found?.value;
          await changed;
        }
      } finally {
        signal.removeEventListener('abort', onChange);
        watch.close();
      }
    },
  };
  return self;
}

export function changedMeanwhile(): Refusal {
  return new Refusal('conflict', 'changed_meanwhile', 'The account was changed at the same moment.', {
    hint: 'Try again.',
  });
}

/** Unguessable, and safe in a link or a cookie. 16 bytes keep a link within one line of a terminal. */
export function newSecret(bytes: 16 | 32 = 32): string {
  return randomBytes(bytes).toString('base64url');
}

/** Secrets are stored under their digest, so that a backup or a dump of the store opens nothing. */
export function digestOf(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}
