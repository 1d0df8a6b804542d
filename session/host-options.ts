import type { AuditSink } from './audit-sink.js';
import type { Clock } from './clock.js';
import type { Log } from './log.js';
import type { Attendee, Identity, JoinMode, Permit } from './permit.js';
import type { PresenceSettings } from './presence.js';
import type { RecordingSink } from './recording-sink.js';
import type { SessionFacts, SessionStatus } from './watch-protocol.js';

export interface HostOptions {
  clock: Clock;
  log: Log;
  audit: AuditSink;
  recordings: RecordingSink;
  presence: PresenceSettings;
  waitTimeoutMs: number;
  pauseTimeoutMs: number;
  /** The modes that someone may join in now, beside these attendees. None, if they are locked or gone. */
  joinModes(joiner: Identity, owner: Permit, attendees: readonly Attendee[]): readonly JoinMode[];
  joinLink(id: string): string;
  /** A session has begun to wait, or was paused. */
  onHeld(session: SessionFacts & SessionStatus): void;
}
