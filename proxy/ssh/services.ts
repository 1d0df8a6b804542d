import type { KeyObject } from 'node:crypto';
import type { AuditSink } from '../../session/audit-sink.js';
import type { Clock } from '../../session/clock.js';
import type { SessionHost } from '../../session/live-session.js';
import type { Log } from '../../session/log.js';
import type { Identity } from '../../session/permit.js';
import type { Authoriser, RequestMfa } from '../authoriser.js';
import type { Dialer, SshPermit } from '../target.js';
import type { Certificate } from './certificate.js';

/** The host keys of nodes whose resource lists none. */
export interface HostKeyPins {
  find(permit: SshPermit): Promise<string | undefined>;
  /** Keeps `line` unless a key is pinned already, and gives the one that holds. A new pin is audited first. */
  pin(permit: SshPermit, line: string): Promise<string>;
}

/** What the SSH proxy asks of the server. Keys are functions because authorities rotate. */
export interface SshServices {
  cluster: string;
  clock: Clock;
  log: Log;
  audit: AuditSink;
  authoriser: Pick<Authoriser, 'ssh' | 'check'>;
  dialer: Pick<Dialer, 'dial'>;
  sessions: SessionHost;
  requestMfa: RequestMfa;
  pins: HostKeyPins;
  hostKey(): KeyObject;
  userAuthorities(): readonly KeyObject[];
  targetAuthority(): KeyObject;
  /** Of a certificate that has been verified. Throws a Refusal. */
  identityOf(certificate: Certificate): Identity;
}
