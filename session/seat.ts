import { formatAddress } from './address.js';
import { Feed } from './feed.js';
import { DEPARTURES, type Departure, type Joiner, Participant } from './participant.js';
import type { JoinMode } from './permit.js';
import { asRefusal, Refusal, refusalFields } from './refusal.js';
import { participantFields } from './roster.js';
import type { Session } from './session.js';
import { sessionEvent } from './session-events.js';
import type { WatcherLink } from './watch-protocol.js';
import { noSuchSession, terminatedBy } from './wording.js';

const MAX_PARTICIPANTS = 2000;
/** Kept for those who count, so that a crowd of onlookers cannot keep a session's moderators out. */
const RESERVED_SEATS = 100;
/** What a peer may paste while the target reads nothing. */
const MAX_UNREAD_INPUT_BYTES = 1024 * 1024;

function chooseMode(session: Session, { identity, mode: asked }: Joiner): JoinMode {
  const allowed = session.state === 'ended' ? [] : session.roster.modesFor(identity, asked);
  const mode = asked ?? allowed[0];
  if (allowed.length === 0 || !mode) throw noSuchSession();
  if (!allowed.includes(mode)) {
    throw new Refusal('denied', 'join_mode_denied', `You may not join this session as ${mode}.`, {
      hint: `You may join as ${allowed.join(' or ')}.`,
    });
  }
  const seats = MAX_PARTICIPANTS + (session.roster.wouldCount({ identity, mode }) ? RESERVED_SEATS : 0);
  if (session.roster.everyone.size >= seats) {
    throw new Refusal(
      'limit',
      'session_full',
      `This session has ${MAX_PARTICIPANTS} participants, which is the limit.`,
    );
  }
  return mode;
}

/** What one participant can do in a session. The mode is enforced here, whatever their client sends. */
export class Seat {
  #unreadInput = 0;

  private constructor(
    readonly session: Session,
    readonly participant: Participant,
  ) {}

  /** Nothing is sent on the link until the join is in the audit log. A refusal is audited too. */
  static async take(session: Session, joiner: Joiner, link: WatcherLink): Promise<Seat> {
    try {
      return await Seat.#admit(session, joiner, link);
    } catch (error) {
      const who = { user: joiner.identity.user, 'addr.remote': formatAddress(joiner.client) };
      session.audit('session.rejected', { ...who, participant_mode: joiner.mode, ...refusalFields(asRefusal(error)) });
      throw error;
    }
  }

  static async #admit(session: Session, joiner: Joiner, link: WatcherLink): Promise<Seat> {
    const { display, spec, options } = session;
    const mode = chooseMode(session, joiner);
    if (!display)
      throw new Refusal('invalid', 'not_watchable', 'This session has no terminal, so it cannot be joined.');
    const feed = new Feed(link, display, options.clock, () => {
      session.reconsider();
      if (participant.feed.live) session.showStatus(participant);
    });
    const participant = new Participant({ ...joiner, mode }, feed, options.clock.now());
    await options.audit.commit(sessionEvent('session.join', session.id, spec.permit, participantFields(participant)));
    // The session may have ended, or the policy changed, while the event was written.
    chooseMode(session, { ...joiner, mode });
    const settings = Object.entries(spec.settings);
    feed.send({ type: 'joined', session: session.facts, settings, user: participant.user, mode });
    session.seat(participant);
    return new Seat(session, participant);
  }

  get #seated(): boolean {
    return this.session.roster.everyone.has(this.participant);
  }

  /** Only an acknowledgement shows that the client is alive: it alone says that output is being drawn. */
  acknowledge(bytes: number): void {
    this.participant.heardAt = this.session.options.clock.now();
    this.participant.feed.acknowledge(bytes);
    this.session.wake();
  }

  refresh(): void {
    if (this.#seated) this.participant.feed.refresh();
  }

  /** Input is discarded, never queued, while the session waits or is paused. */
  input(data: Buffer): void {
    const { driver, state, roster } = this.session;
    if (!this.#seated) return;
    if (this.participant.mode !== 'peer') throw this.#refuse('input', 'Only a peer may type in a session.');
    if (!driver.input) throw this.#refuse('input', 'Nobody but its owner can type in a database session.');
    if (state !== 'running' || this.participant.unverified || data.length === 0) return;
    if (!roster.oversees(this.participant)) {
      throw new Refusal('denied', 'input_unwatched', 'Your input was discarded: those who must watch you are behind.');
    }
    if (this.#unreadInput > MAX_UNREAD_INPUT_BYTES) {
      throw new Refusal('limit', 'input_not_read', 'The target is not reading, so some of your input was discarded.');
    }
    if (driver.input(data)) return;
    if (this.#unreadInput === 0) void this.#awaitReader();
    this.#unreadInput += data.length;
  }

  terminate(): void {
    const { participant, session } = this;
    if (!this.#seated) return;
    if (participant.mode !== 'moderator') throw this.#refuse('terminate', 'Only a moderator may terminate a session.');
    session.audit('session.terminate', participantFields(participant));
    session.close(terminatedBy(participant.user), { terminated_by: participant.user });
  }

  leave(why: Departure = DEPARTURES.left): void {
    this.session.roster.leave(this.participant, why);
  }

  async #awaitReader(): Promise<void> {
    await this.session.driver.inputDrained?.().catch(() => {});
    this.#unreadInput = 0;
  }

  #refuse(action: string, message: string): Refusal {
    const { participant, session } = this;
    const refusal = new Refusal('denied', 'mode_forbids', message);
    if (!participant.refused.has(action)) {
      participant.refused.add(action);
      session.audit('session.action.refused', { ...participantFields(participant), action, ...refusalFields(refusal) });
    }
    return refusal;
  }
}
