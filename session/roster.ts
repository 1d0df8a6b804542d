import { formatAddress } from './address.js';
import type { Cancel } from './clock.js';
import { FanOut } from './fan-out.js';
import type { Feed } from './feed.js';
import type { HostOptions } from './host-options.js';
import { DEPARTURES, type Departure, type Participant } from './participant.js';
import type { Attendee, Identity, JoinMode, Permit, Verdict } from './permit.js';
import { Presence } from './presence.js';
import type { SessionEventName } from './session-events.js';
import type { ParticipantView, SessionMessage } from './watch-protocol.js';

const TICK_MS = 1000;
/** Each tick asks whoever has been quiet for this long. */
const PING_AFTER_MS = 1500;
/** An onlooker who keeps up is asked only often enough for both ends to know that the link is alive. */
const ONLOOKER_PING_AFTER_MS = 10_000;
/** With the tick, a moderator whose link dies has left within 15 seconds. */
const MODERATOR_SILENCE_MS = 14_000;
const STALL_MS = 15_000;
/** Nothing depends on an onlooker, who may be suspended for a while and come back to a fresh screen. */
const ONLOOKER_SILENCE_MS = 5 * 60_000;

const PREFERRED_MODES: readonly JoinMode[] = ['peer', 'moderator', 'observer'];

export interface RosterEvents {
  /** Who is attending may have changed. */
  changed(): void;
  departed(participant: Participant, why: Departure): void;
  audit(name: SessionEventName, fields: Record<string, unknown>): void;
}

export function participantFields(participant: Participant): Record<string, unknown> {
  return {
    user: participant.user,
    'addr.remote': formatAddress(participant.client),
    participant_id: participant.id,
    participant_mode: participant.mode,
  };
}

/** Who is in a session, whether they may still be, and whether they are still there. */
export class Roster {
  readonly fanOut: FanOut;
  readonly #permit: Permit;
  readonly #options: HostOptions;
  readonly #events: RosterEvents;
  readonly #everyone = new Set<Participant>();
  /** Kept apart, so that the work for each chunk of output does not grow with the crowd. */
  readonly #qualified = new Set<Participant>();
  #cancelTick: Cancel | undefined;

  constructor(permit: Permit, options: HostOptions, events: RosterEvents) {
    this.fanOut = new FanOut(options.clock);
    this.#permit = permit;
    this.#options = options;
    this.#events = events;
  }

  get everyone(): ReadonlySet<Participant> {
    return this.#everyone;
  }

  /** Someone whom the session depends on has too much left to draw. */
  get behind(): boolean {
    for (const { feed } of this.#qualified) if (feed.required && feed.behind) return true;
    return false;
  }

  verdict(): Verdict {
    return this.#evaluate([]);
  }

  views(): ParticipantView[] {
    return [...new Set([...this.#qualified, ...this.#everyone])].map((participant) => participant.view());
  }

  wouldCount(attendee: Attendee): boolean {
    const { moderation } = this.#permit;
    const { user } = attendee.identity;
    if (!moderation.required()) return false;
    const others = attendee.mode === 'peer' ? this.#attendees().filter(({ identity }) => identity.user !== user) : [];
    return moderation.evaluate([attendee, ...others]).counting.has(user);
  }

  /** Whether they would bring an unmet requirement nearer to being met. */
  awaits(attendee: Attendee): boolean {
    const { met, needs } = this.verdict();
    return !met && needs.join() !== this.#evaluate([attendee]).needs.join();
  }

  /** The modes that someone may join in, with the one that they get by default first. */
  modesFor(identity: Identity, asked?: JoinMode): JoinMode[] {
    // Only the right to be a peer depends on who else is there, and a crowd is costly to weigh.
    const attendees = asked === undefined || asked === 'peer' ? this.#attendees() : [];
    const allowed = this.#options.joinModes(identity, this.#permit, attendees);
    const wanted = this.awaits({ identity, mode: 'moderator' });
    const order = new Set<JoinMode>(wanted ? ['moderator', ...PREFERRED_MODES] : PREFERRED_MODES);
    return [...order].filter((mode) => allowed.includes(mode));
  }

  /** False for a peer whose own roles need watchers, while those are being skipped or have gone quiet. */
  oversees({ identity }: Participant): boolean {
    const mayType = (watchers: Attendee[]): boolean =>
      this.#options.joinModes(identity, this.#permit, watchers).includes('peer');
    const now = this.#options.clock.now();
    const keepsUp = ({ attending, heardAt, feed }: Participant): boolean =>
      attending && now - heardAt < MODERATOR_SILENCE_MS && feed.stalledMs < STALL_MS;
    return mayType([]) || mayType([...this.#everyone].filter(keepsUp));
  }

  add(participant: Participant): void {
    this.#everyone.add(participant);
    this.fanOut.add(participant.feed, participant.mode === 'peer');
    this.#cancelTick ??= this.#options.clock.every(TICK_MS, () => this.#tick());
    this.#classify(participant);
  }

  leave(participant: Participant, why: Departure): void {
    if (!this.#everyone.has(participant)) return;
    this.#remove(participant, why);
    this.#events.changed();
  }

  confirmPresence(participant: Participant): void {
    if (!participant.presence) return;
    this.#events.audit('session.presence.verified', participantFields(participant));
    participant.presence.confirm();
    participant.feed.required = participant.qualifies;
    this.#events.changed();
  }

  /** Applies the present policy to those who pass `among`. */
  review(among: (participant: Participant) => boolean): void {
    const reviewed = [...this.#everyone].filter(among);
    if (reviewed.length === 0) return;
    // A peer may depend on the others, so peers are judged last, against those who remain.
    for (const peers of [false, true]) {
      const attendees = this.#attendees();
      for (const participant of reviewed.filter(({ mode }) => (mode === 'peer') === peers)) {
        const allowed = this.#options.joinModes(participant.identity, this.#permit, peers ? attendees : []);
        if (allowed.includes(participant.mode)) this.#classify(participant);
        else this.#remove(participant, this.#expired(participant) ? DEPARTURES.expired : DEPARTURES.revoked);
      }
    }
  }

  /** Those who are being skipped get nothing, so that nothing piles up for them. */
  broadcast(message: SessionMessage): void {
    this.fanOut.post((feed) => (feed.live ? message : undefined));
  }

  close(code: string, message: string): void {
    for (const participant of this.#everyone) {
      this.#forget(participant, 'session_ended');
      participant.dismiss({ type: 'ended', removed: false, code, message });
    }
  }

  /** Onlookers are left out, unless there is a peer, whose right to be one may depend on them. */
  #evaluate(newcomers: readonly Attendee[]): Verdict {
    const counted = [...[...this.#qualified].filter(({ attending }) => attending), ...newcomers];
    const withPeer = counted.some(({ mode }) => mode === 'peer');
    return this.#permit.moderation.evaluate(withPeer ? [...this.#attendees(), ...newcomers] : counted);
  }

  #attendees(): Attendee[] {
    return [...this.#everyone].filter(({ attending }) => attending);
  }

  #expired({ identity }: Participant): boolean {
    return identity.expires <= this.#options.clock.now();
  }

  #classify(participant: Participant): void {
    participant.qualifies = this.wouldCount(participant);
    if (participant.qualifies) this.#qualified.add(participant);
    else this.#qualified.delete(participant);

    const checked = this.#isChecked(participant);
    if (checked !== (participant.presence !== undefined)) {
      participant.presence?.stop();
      participant.presence = checked ? this.#startChecks(participant) : undefined;
      participant.showPresence();
    }
    participant.feed.required = participant.qualifies && !participant.unverified;
  }

  #isChecked({ reliedOn, mode, user }: Participant): boolean {
    const { moderation, mfa, identity } = this.#permit;
    // The owner needs no role to be a peer, so their certificate alone would get round the passkey that this took.
    return (reliedOn && moderation.presenceChecks()) || (mfa && mode === 'peer' && user === identity.user);
  }

  #startChecks(participant: Participant): Presence {
    return new Presence(this.#options.clock, this.#options.presence, {
      changed: () => participant.showPresence(),
      missed: () => this.#events.audit('session.presence.missed', participantFields(participant)),
      absent: () => this.leave(participant, DEPARTURES.absent),
    });
  }

  #tick(): void {
    const now = this.#options.clock.now();
    const quiet = new Set<Feed>();
    for (const participant of [...this.#everyone]) {
      const { feed, heardAt, reliedOn } = participant;
      const why = this.#lapse(participant, now);
      if (why) this.leave(participant, why);
      else feed.serveScreen();
      if (now - heardAt >= (reliedOn || !feed.live ? PING_AFTER_MS : ONLOOKER_PING_AFTER_MS)) quiet.add(feed);
    }
    if (quiet.size > 0) this.fanOut.post((feed) => (quiet.has(feed) ? { type: 'ping' } : undefined));
  }

  #lapse(participant: Participant, now: number): Departure | undefined {
    if (this.#expired(participant)) return DEPARTURES.expired;
    const patience = participant.reliedOn ? MODERATOR_SILENCE_MS : ONLOOKER_SILENCE_MS;
    if (now - participant.heardAt >= patience) return DEPARTURES.silent;
    return participant.feed.required && participant.feed.stalledMs >= STALL_MS ? DEPARTURES.stalled : undefined;
  }

  #remove(participant: Participant, why: Departure): void {
    this.#forget(participant, why.code);
    participant.dismiss({ type: 'ended', removed: true, code: why.code, message: why.message });
    this.#events.departed(participant, why);
  }

  #forget(participant: Participant, reason: string): void {
    this.#everyone.delete(participant);
    this.#qualified.delete(participant);
    this.fanOut.remove(participant.feed);
    this.#events.audit('session.leave', { ...participantFields(participant), reason_code: reason });
    if (this.#everyone.size > 0) return;
    this.#cancelTick?.();
    this.#cancelTick = undefined;
  }
}
