import type { DatabaseTarget } from '../target.js';

/**
 * One instance's claim on a person's account in one database. It is written before anything is granted, and removed
 * only once nothing is left, so it says everything that a sweep needs, even after its `db` resource is gone.
 */
export interface Hold {
  id: string;
  instance: string;
  /** Only an `active` hold keeps privileges in place. */
  state: 'intended' | 'active' | 'ended';
  /** When the state was last written, in milliseconds. */
  since: number;
  /** The session that caused it. */
  sid: string;
  account: string;
  target: DatabaseTarget;
  /** See `Admin.server`. */
  server: string;
  database: string;
  /** Finds the database again after a rename. */
  databaseOid: number;
  mode: 'keep' | 'best_effort_drop';
  dbRoles: readonly string[];
  moderated: boolean;
  /** Of the rules that decided the object privileges, and of the privileges themselves. */
  fingerprint: string;
  digest: string;
  /** With the admin user's password, it gives the account's. Holds that overlap on one server share it. */
  salt: string;
}

/** What the admin connection that grants for a hold calls itself. */
export const applicationOf = (holdId: string): string => `chaperone ${holdId}`;

/** The cluster's record of what has been granted. */
export interface Ledger {
  readonly self: string;
  /** Of one account, on any server, or of all. */
  list(account?: string): Promise<Hold[]>;
  put(hold: Hold): Promise<void>;
  remove(hold: Hold): Promise<void>;
  isGone(instance: string): boolean;
  onGone(listener: () => void): () => void;
  exclusive<T>(name: string, work: () => Promise<T>): Promise<T>;
}
