import { type Admin, sqlStateOf } from './admin.js';
import type { Hold } from './ledger.js';
import type { ProvisioningOptions } from './options.js';

export const LOCK_TIMEOUT = '55P03';

/** Someone else changed the catalogue between our reading and our writing. XX000 is "tuple concurrently updated". */
const RACES = new Set(['XX000', '40001', '40P01', '23505', '42710', '42P01', '42703', '42704', '42883', '3F000']);

const ATTEMPTS = 5;
const RETRY_MS = 40;

/** Runs `work` again when it lost a race, or failed with the SQLSTATE `also`. It must read afresh what it acts on. */
export async function retrying<T>({ clock }: ProvisioningOptions, work: () => Promise<T>, also?: string): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      const sqlState = sqlStateOf(error) ?? '';
      if (attempt === ATTEMPTS || !(RACES.has(sqlState) || sqlState === also)) throw error;
      await new Promise<void>((wake) => clock.after(attempt * RETRY_MS * (1 + Math.random()), wake));
    }
  }
}

/** The locks are the cluster's and not advisory ones, which any user could take and keep. This one comes first. */
export function withAccountLock<T>(
  { ledger }: ProvisioningOptions,
  admin: Admin,
  account: string,
  work: () => Promise<T>,
): Promise<T> {
  return ledger.exclusive(`db-account/${admin.server}/${encodeURIComponent(account)}`, work);
}

/**
 * The same connection, whose transactions take turns with all others of ours in the database, because two cannot
 * change one object's ACL at once. Reading needs no turn: an account's entries change only under its own lock.
 */
export function takingTurns({ ledger }: ProvisioningOptions, admin: Admin, { databaseOid }: Hold): Admin {
  const name = `db-acls/${admin.server}/${databaseOid}`;
  return {
    ...admin,
    run: async (statements, check) =>
      statements.length === 0 ? undefined : ledger.exclusive(name, () => admin.run(statements, check)),
  };
}
