import type { X509Certificate } from 'node:crypto';
import type { AuditSink } from '../../session/audit-sink.js';
import type { Clock } from '../../session/clock.js';
import type { SessionHost } from '../../session/live-session.js';
import type { Log } from '../../session/log.js';
import type { Identity } from '../../session/permit.js';
import type { Authoriser } from '../authoriser.js';
import type { Peers } from '../peers.js';
import type { DatabaseTarget, Dialer } from '../target.js';
import type { Ledger } from './ledger.js';

/** Both in PEM. */
export interface ClientCertificate {
  key: string;
  cert: string;
}

/** What it takes to reach a database server. */
export interface Reach {
  clock: Clock;
  dialer: Dialer;
  /** A short-lived certificate that logs in as `user`. While the same object is returned, it is parsed only once. */
  certificateFor(user: string): Promise<ClientCertificate>;
}

export interface ProvisioningOptions extends Reach {
  log: Log;
  audit: AuditSink;
  ledger: Ledger;
  /** The `db` resource as it is now, if there still is one. */
  presentTarget(name: string): DatabaseTarget | undefined;
}

export interface PostgresOptions extends ProvisioningOptions {
  authoriser: Authoriser;
  sessions: SessionHost;
  peers: Peers;
  /** Verifies a client's certificate. Throws a Refusal. */
  identify(certificate: X509Certificate | undefined): Identity;
  /** Whether some `db` resource with this address has `user` as its admin user. */
  isAdminUser(target: DatabaseTarget, user: string): boolean;
}
