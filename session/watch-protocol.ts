import type { SessionState, TerminalSize } from './live-session.js';
import type { JoinMode, SessionKind } from './permit.js';

export interface ParticipantView {
  user: string;
  mode: JoinMode;
  /** They count toward the owner's requirement now. */
  counts: boolean;
  /** They must pass a first presence check before they can count. */
  unverified: boolean;
}

/** What does not change during a session. Every text is as its author wrote it: escape it before showing it. */
export interface SessionFacts {
  id: string;
  kind: SessionKind;
  user: string;
  /** The SSH login, or the database user. */
  login: string;
  target: string;
  /** RFC 3339. */
  created: string;
  /** False for a command without a terminal and for a file transfer, which cannot be joined. */
  watchable: boolean;
  command?: string | undefined;
  database?: string | undefined;
  reason?: string | undefined;
  invited: string[];
}

export interface SessionStatus {
  state: Exclude<SessionState, 'ended'>;
  moderated: boolean;
  /** One sentence for each requirement that is unmet. */
  needs: string[];
  /** Those who count come first. In a socket's messages the list is cut short: see `participantCount`. */
  participants: ParticipantView[];
  participantCount: number;
}

/** Times are milliseconds from the moment of sending, so that no clocks need to agree. */
export interface PresenceView {
  /** `idle`: nothing to do. `due`: ask for the passkey. `overdue`: the check was missed, but an answer still helps. */
  check: 'idle' | 'due' | 'overdue';
  /** A first assertion has been verified. */
  verified: boolean;
  /** While `idle`, until the next prompt; while `due`, until the check is missed; while `overdue`, until removal. */
  nextInMs: number;
  removalInMs: number;
  /** Names the page `/presence/<id>`. Whoever has it can see the countdown, and no output. */
  id: string;
  link: string;
}

export type SessionMessage =
  /** Always first. `settings` are the owner's environment variables, or the database's start-up options. */
  | { type: 'joined'; session: SessionFacts; settings: [string, string][]; user: string; mode: JoinMode }
  | { type: 'status'; status: SessionStatus }
  /** Reset the terminal, at this size; the output that follows paints it. A database transcript has no size. */
  | { type: 'screen'; size: TerminalSize | null; skipped: boolean }
  | { type: 'resize'; size: TerminalSize }
  /** A line from the proxy. It is safe for a terminal. */
  | { type: 'notice'; text: string }
  /** Null when the checks no longer apply. */
  | { type: 'presence'; presence: PresenceView | null }
  /** Answer at once with `ack`. */
  | { type: 'ping' }
  /** Always last. `removed` is true when the session may go on without this participant. */
  | { type: 'ended'; removed: boolean; code: string; message: string };

/** The way to one participant. No method throws, also after the other end has gone. */
export interface WatcherLink {
  send(message: SessionMessage): void;
  /** Filtered UTF-8, never cut inside a character or an escape sequence. */
  write(output: Buffer): void;
  close(): void;
}
