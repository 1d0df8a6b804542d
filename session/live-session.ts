import type { Permit } from './permit.js';
import type { Refusal } from './refusal.js';

export type SessionState = 'pending' | 'running' | 'paused' | 'ended';

declare const opened: unique symbol;

/** Proof that the permit's moderation requirement is met. Only a session host makes one, and dialling needs it. */
export interface OpenGate {
  readonly [opened]: true;
  readonly permit: Permit;
}

export interface TerminalSize {
  cols: number;
  rows: number;
}

export interface SessionSpec {
  permit: Permit;
  /** An SSH session with a terminal. Only these, and database sessions, can be watched. */
  terminal?: (TerminalSize & { term: string }) | undefined;
  /** Applies to terminal sessions alone. */
  recording: 'strict' | 'best_effort' | 'off';
  command?: string | undefined;
  /** What the owner asked for, shown to watchers: environment variables, or a database's start-up options. */
  settings: Readonly<Record<string, string>>;
  /** The Postgres database. */
  databaseName?: string | undefined;
  reason?: string | undefined;
  invited?: readonly string[] | undefined;
}

/** What a protocol does for its session. None of these is called before `open` has returned. */
export interface SessionDriver {
  /** Shows the owner a line from the proxy. The text is safe for a terminal, and has no line ending. */
  notify(line: string): void;
  /** Writes to the owner's terminal as it is, in order with output and notices, to repair the screen around them. */
  draw?(data: Buffer): void;
  /** Writes a peer's keystrokes to the target. Called only while the session runs. After `false`, see `inputDrained`. */
  input?(data: Buffer): boolean;
  inputDrained?(): Promise<void>;
  /** The session was paused or has resumed. */
  stateChanged?(state: 'running' | 'paused'): void;
  /** Called once. With a reason, the session was stopped from outside: tell the owner, and hang up on the target. */
  ended(reason: Refusal | undefined): void;
}

export interface LiveSession {
  readonly id: string;
  /** The owner's input may go to the target only while this is `running`. */
  readonly state: SessionState;
  /**
   * Resolves once the requirement is met, the recording is open and, for SSH, `session.start` is on disk. If the
   * session ends first it rejects with the reason (and is never an unhandled rejection).
   */
  readonly gate: Promise<OpenGate>;
  /** Whether anyone could be shown output now or later. When false, `output` may be left out. */
  readonly watchable: boolean;
  /**
   * Records and fans out what the owner is about to be shown; for a database session, a line of the transcript. Call
   * it only while `running`. After `false` (the recorder or a required moderator is behind), wait for `flowing()`.
   */
  output(data: Buffer): boolean;
  /** Resolves when the session is running and nobody whom it depends on is behind, or when it has ended. */
  flowing(): Promise<void>;
  resize(size: TerminalSize): void;
  /** Ends the session and calls the driver's `ended`. `fields` go into `session.end`. Twice is harmless. */
  close(reason?: Refusal, fields?: Record<string, unknown>): void;
}

export interface SessionHost {
  /**
   * Starts a session: one for each SSH session channel, and one for each database connection. It ends by itself when
   * the permit's signal aborts; it does not release the permit. The host writes `session.start` and `session.end` for
   * SSH, and the moderation events for both kinds. `db.session.start` and `.end` are the Postgres front end's.
   */
  open(spec: SessionSpec, driver: SessionDriver): LiveSession;
  /** The gate for what is not a session, such as a forwarded port. Throws a Refusal if the permit needs moderators. */
  unmoderated(permit: Permit, what: string): OpenGate;
}
