import type { Address, Identity } from '../session/permit.js';
import type { DbPermit, SshPermit } from './target.js';

export interface SshRequest {
  identity: Identity;
  client: Address;
  login: string;
  node: string;
  /** Called only when a passkey is required. It resolves once one is verified for this connection, or rejects. */
  verifyMfa(): Promise<void>;
}

export interface DbRequest {
  /** From a database certificate, so it names the `db` resource. */
  identity: Identity;
  client: Address;
  databaseUser: string;
  databaseName: string;
}

/**
 * The one place where access is decided: the user, locks, the pinned address, roles, MFA and `max_connections`. A
 * rejection is a Refusal that does not reveal whether a target that the person cannot see exists. Refusals are audited
 * here (`auth`, `session.rejected`, `db.session.start` with TDB00W); whoever gets a permit audits its use.
 */
export interface Authoriser {
  ssh(request: SshRequest): Promise<SshPermit>;
  db(request: DbRequest): Promise<DbPermit>;
  /** Throws unless the identity is good for anything at all from this address. For the outer login of `ssh -J`. */
  check(identity: Identity, client: Address): void;
}

/** A passkey approval that is good for one connection. */
export interface MfaApproval {
  /** Where the person verifies their passkey. */
  link: string;
  /** Resolves once they have; rejects with a Refusal when they decline, the time runs out, or `signal` aborts. */
  verified: Promise<void>;
}

export type RequestMfa = (request: {
  identity: Identity;
  client: Address;
  /** What is being approved, shown on the page: "SSH to web-1 as deploy". */
  description: string;
  signal: AbortSignal;
}) => Promise<MfaApproval>;
