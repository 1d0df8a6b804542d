import type { Duplex } from 'node:stream';
import type { OpenGate } from '../session/live-session.js';
import type { Permit } from '../session/permit.js';

/** Where a node or a database is. With `agent`, `host` and `port` are as that agent sees them, and it dials. */
export interface Route {
  kind: 'node' | 'db';
  name: string;
  host: string;
  port: number;
  agent?: string | undefined;
}

/** The account that an agent makes ready before an SSH connection. */
export interface HostUser {
  login: string;
  mode: 'keep' | 'insecure-drop';
  groups: readonly string[];
  sudoers: readonly string[];
}

export interface Dialer {
  /** A stream to the target, with no-delay set, or a Refusal that says why not. It has a deadline. */
  dial(permit: TargetPermit, gate: OpenGate): Promise<Duplex>;
  /** For the proxy's own work as a database's admin user (sweeps, checks, cancels). It carries no person's traffic. */
  dialAsProxy(route: Route & { kind: 'db' }): Promise<Duplex>;
}

export interface TargetPermit extends Permit {
  readonly route: Route;
  readonly hostUser?: HostUser | undefined;
}

export interface SshOptions {
  forwardAgent: boolean;
  localForwarding: boolean;
  remoteForwarding: boolean;
  x11Forwarding: boolean;
  fileCopy: boolean;
  /** Session channels on one connection. */
  maxSessions: number | undefined;
  recording: 'strict' | 'best_effort' | 'off';
  certExtensions: Readonly<Record<string, string>>;
}

export interface SshPermit extends TargetPermit {
  readonly kind: 'ssh';
  /** Lines as in `known_hosts`, without the host. Empty means: pin the key at first contact. */
  readonly hostKeys: readonly string[];
  /** As they were when the permit was given. A role change that takes one away aborts the permit. */
  readonly options: SshOptions;
}

export interface DatabaseTarget {
  route: Route & { kind: 'db' };
  tls: { mode: 'verify-full' | 'verify-ca' | 'insecure'; caCert?: string | undefined; serverName?: string | undefined };
  adminUser?:
    | {
        name: string;
        defaultDatabase?: string | undefined;
        passwordFile?: string | undefined;
        passwordEnv?: string | undefined;
      }
    | undefined;
}

export interface DatabaseObject {
  kind: 'table' | 'view' | 'procedure';
  schema: string;
  name: string;
}

export interface ObjectAccess {
  labels: Readonly<Record<string, string>>;
  /** Upper case, sorted, and fit for the object's kind. Empty when the object is imported but nothing is allowed. */
  privileges: readonly string[];
}

export interface Provisioning {
  mode: 'keep' | 'best_effort_drop';
  dbRoles: readonly string[];
  /** Present when `db_permissions` are in effect. Gives undefined for an object that no rule imports. */
  accessTo?: ((object: DatabaseObject) => ObjectAccess | undefined) | undefined;
  /** Equal for two permits to one database of one resource exactly when the same rules decide their privileges. */
  fingerprint: string;
}

export interface DbPermit extends TargetPermit {
  readonly kind: 'db';
  readonly database: DatabaseTarget;
  readonly databaseName: string;
  /** Absent for a shared account. A role change that takes privileges away aborts the permit. */
  readonly provisioning: Provisioning | undefined;
}
