import { z } from 'zod';
import type { Hold, Ledger } from '../../proxy/postgres/ledger.js';
import type { Log } from '../../session/log.js';
import type { Leases } from '../store/leases.js';
import { eachItem, recordFormat } from '../store/records.js';
import type { Store } from '../store/store.js';

export const HOLDS_PREFIX = 'db-holds/';

/** When a whole team connects at once to a database of thousands of tables, each takes a second. */
const LOCK_WAIT_MS = 120_000;

const text = z.string();
const optional = text.optional();

const format = recordFormat<Hold>(
  'database hold',
  1,
  z.object({
    id: text,
    instance: text,
    state: z.enum(['intended', 'active', 'ended']),
    since: z.number(),
    sid: text,
    account: text,
    target: z.object({
      route: z.object({ kind: z.literal('db'), name: text, host: text, port: z.number(), agent: optional }),
      tls: z.object({ mode: z.enum(['verify-full', 'verify-ca', 'insecure']), caCert: optional, serverName: optional }),
      adminUser: z
        .object({ name: text, defaultDatabase: optional, passwordFile: optional, passwordEnv: optional })
        .optional(),
    }),
    server: text,
    database: text,
    databaseOid: z.number(),
    mode: z.enum(['keep', 'best_effort_drop']),
    dbRoles: z.array(text),
    moderated: z.boolean(),
    fingerprint: text,
    digest: text,
    salt: text,
  }),
);

const prefixOf = (account: string): string => `${HOLDS_PREFIX}${encodeURIComponent(account)}/`;
const keyOf = ({ account, id }: Hold): string => prefixOf(account) + id;

export function createLedger({ store, leases, log }: { store: Store; leases: Leases; log: Log }): Ledger {
  return {
    self: leases.self,
    async list(account) {
      const holds: Hold[] = [];
      for await (const { key, value } of eachItem(store, account === undefined ? HOLDS_PREFIX : prefixOf(account))) {
        try {
          holds.push(format.decode(value));
        } catch (err) {
          // Nothing may be decided about that account, but the others are still swept.
          if (account !== undefined) throw err;
          log.debug({ err, key }, 'A database hold cannot be read');
        }
      }
      return holds;
    },
    put: async (hold) => void (await store.commit([{ op: 'put', key: keyOf(hold), value: format.encode(hold) }])),
    remove: async (hold) => void (await store.commit([{ op: 'delete', key: keyOf(hold) }])),
    isGone: (instance) => leases.isGone(instance),
    onGone: (listener) => leases.onGone(listener),
    exclusive: (name, work) => leases.exclusive(name, work, LOCK_WAIT_MS),
  };
}
