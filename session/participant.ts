import { randomUUID } from 'node:crypto';
import type { Feed } from './feed.js';
import type { Address, Attendee, Identity, JoinMode } from './permit.js';
import type { Presence } from './presence.js';
import type { ParticipantView, SessionMessage } from './watch-protocol.js';

export interface Joiner {
  identity: Identity;
  client: Address;
  mode: JoinMode | undefined;
}

/** Why someone is no longer there. `message` is for them, and `summary` follows their name for everyone else. */
export interface Departure {
  code: string;
  message: string;
  summary: string;
}

export const DEPARTURES = {
  left: { code: 'left', message: 'You left the session.', summary: 'left' },
  silent: {
    code: 'link_silent',
    message: 'You were removed from the session, because your client stopped answering.',
    summary: 'stopped answering and was removed',
  },
  stalled: {
    code: 'stalled',
    message: 'You were removed from the session, because your terminal stopped taking its output.',
    summary: 'stopped reading and was removed',
  },
  absent: {
    code: 'presence_timeout',
    message: 'You were removed from the session, because you did not answer its presence checks.',
    summary: 'did not answer a presence check and was removed',
  },
  revoked: {
    code: 'join_revoked',
    message: 'You were removed from the session, because you may no longer join it in this mode.',
    summary: 'may no longer take part and was removed',
  },
  expired: {
    code: 'login_expired',
    message: 'You were removed from the session, because your login expired. Run "chaperone login" and join again.',
    summary: 'was removed when their login expired',
  },
} as const satisfies Record<string, Departure>;

type PresenceMessage = Extract<SessionMessage, { type: 'presence' | 'ended' }>;

/** One connection to a session. A person may have several, and is counted once. */
export class Participant implements Attendee {
  readonly id = randomUUID();
  readonly identity: Identity;
  readonly client: Address;
  readonly mode: JoinMode;
  readonly feed: Feed;
  /** The presence pages that are open for this participant. */
  readonly pages = new Set<(message: PresenceMessage) => void>();
  /** What they have been refused. Each is audited once, so that a client cannot flood the log. */
  readonly refused = new Set<string>();
  /** By their roles and mode, they would count toward a requirement. */
  qualifies = false;
  presence: Presence | undefined;
  heardAt: number;

  constructor(joiner: Joiner & { mode: JoinMode }, feed: Feed, now: number) {
    this.identity = joiner.identity;
    this.client = joiner.client;
    this.mode = joiner.mode;
    this.feed = feed;
    this.heardAt = now;
  }

  get user(): string {
    return this.identity.user;
  }

  /** Others take them to be watching, so their silence and their presence are checked. */
  get reliedOn(): boolean {
    return this.qualifies || this.mode === 'moderator';
  }

  get unverified(): boolean {
    return this.presence?.verified === false;
  }

  /** They are known to be there, and are being shown everything. */
  get attending(): boolean {
    return this.feed.live && !this.unverified;
  }

  view(): ParticipantView {
    return { user: this.user, mode: this.mode, counts: this.qualifies && this.attending, unverified: this.unverified };
  }

  showPresence(): void {
    const message: PresenceMessage = { type: 'presence', presence: this.presence?.view() ?? null };
    this.feed.send(message);
    for (const page of this.pages) page(message);
  }

  dismiss(last: Extract<SessionMessage, { type: 'ended' }>): void {
    this.presence?.stop();
    this.presence = undefined;
    this.feed.close(last);
    for (const page of this.pages) page(last);
    this.pages.clear();
  }
}
