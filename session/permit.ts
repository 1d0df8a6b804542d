export type SessionKind = 'ssh' | 'db';
export type JoinMode = 'observer' | 'moderator' | 'peer';

/** What a certificate or a browser session says about its holder. Roles and traits are never in it. */
export interface Identity {
  user: string;
  /** When the person signed in, in milliseconds. Credentials that are derived from these keep it. */
  issued: number;
  /** When the login ends, in milliseconds. A certificate that only opens connections may expire sooner. */
  expires: number;
  /** The approved access requests that the holder assumes. */
  requests: readonly string[];
  /** The only address that the credential may be used from. */
  pinnedIp?: string | undefined;
  /** In a database certificate: the `db` resource that it opens. It opens nothing else. */
  database?: string | undefined;
  /** In a database certificate: a passkey was verified to obtain it. */
  mfa?: boolean | undefined;
}

export interface Address {
  ip: string;
  port: number;
}

export interface Attendee {
  identity: Identity;
  mode: JoinMode;
}

export interface Verdict {
  met: boolean;
  /** One sentence for each requirement that is still unmet: who is needed, and how many. */
  needs: string[];
  /** The names of the people who count toward some requirement. */
  counting: ReadonlySet<string>;
}

/** The owner's `require_session_join` policies. Every call reads the present roles, the attendees' too. */
export interface Moderation {
  required(): boolean;
  onLeave(): 'terminate' | 'pause';
  /** Whether moderators, and everyone else who counts, must prove their presence with a passkey. */
  presenceChecks(): boolean;
  evaluate(attendees: readonly Attendee[]): Verdict;
  /** Calls `listener` after any change to roles, users or locks. Returns the function that stops it. */
  onChange(listener: () => void): () => void;
}

declare const authorised: unique symbol;

/** Proof that a connection was authorised. Only the server's authoriser makes one. */
export interface Permit {
  readonly [authorised]: true;
  readonly kind: SessionKind;
  readonly identity: Identity;
  readonly client: Address;
  /** The name of the `node` or `db` resource. */
  readonly target: string;
  /** The SSH login, or the database user. */
  readonly login: string;
  /** A passkey was required for this access, and verified. */
  readonly mfa: boolean;
  /** From `client_idle_timeout`. The protocol enforces it, since only it knows what idleness is. */
  readonly idleTimeoutMs: number | undefined;
  readonly moderation: Moderation;
  /**
   * Aborts, with a Refusal as its reason, when the access ends: a lock, a role change, an expired request or
   * certificate, a shutdown. The authoriser audits that; whoever holds the permit closes what it opened.
   */
  readonly signal: AbortSignal;
  /** Frees the connection's place under `max_connections`. Calling it twice is harmless. */
  release(): void;
}
