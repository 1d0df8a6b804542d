import { randomUUID } from 'node:crypto';
import type { Cancel } from './clock.js';
import { type Display, TerminalDisplay, TranscriptDisplay } from './display.js';
import type { HostOptions } from './host-options.js';
import { type Lifecycle, type LifecycleEvent, NEW_SESSION, stateOf, transition } from './lifecycle.js';
import type { LiveSession, OpenGate, SessionDriver, SessionSpec, SessionState, TerminalSize } from './live-session.js';
import { OwnerView } from './owner-view.js';
import type { Participant } from './participant.js';
import { printable } from './printable.js';
import { Recorder } from './recorder.js';
import { asRefusal, messageOf, Refusal } from './refusal.js';
import { Roster } from './roster.js';
import { type SessionEventName, sessionEvent } from './session-events.js';
import { endFields, factsOf, startFields } from './session-facts.js';
import type { SessionFacts, SessionStatus } from './watch-protocol.js';
import { cannotBeWatched, heldLines, heldTooLong, recordingFailed, requirementLost } from './wording.js';

/** Every watcher is sent the list, so its length would otherwise be squared. */
const LISTED_PARTICIPANTS = 24;
/** In a crowd, news of who came and went waits this long for each participant, and goes out together. */
const STATUS_DELAY_MS = 10;

/** One live session: its lifecycle, and the owner of everything that it drives. */
export class Session implements LiveSession {
  readonly id = randomUUID();
  readonly facts: SessionFacts;
  readonly gate: Promise<OpenGate>;
  readonly roster: Roster;
  readonly display: Display | undefined;
  readonly #terminal: TerminalDisplay | undefined;
  readonly #owner: OwnerView;
  readonly #recorder: Recorder;
  readonly #everJoined: Set<string>;
  #settleGate = { resolve(_gate: OpenGate): void {}, reject(_reason: Refusal): void {} };
  #lifecycle: Lifecycle = NEW_SESSION;
  #size: TerminalSize | undefined;
  #needs: string[] = [];
  #startedAt: number | undefined;
  #flowWaiters: (() => void)[] = [];
  #cancelDeadline: Cancel | undefined;
  #cancelStatus: Cancel | undefined;
  #stopListening: Cancel | undefined;
  #endFields: Record<string, unknown> = {};

  /** `onEnd` is given a promise of the finished recording. */
  constructor(
    readonly spec: SessionSpec,
    readonly driver: SessionDriver,
    readonly options: HostOptions,
    readonly onEnd: (finished: Promise<void>) => void,
  ) {
    const { permit, terminal } = spec;
    const wake = (): void => this.wake();
    this.#size = terminal;
    this.#terminal = terminal && new TerminalDisplay(terminal, options.clock, wake);
    this.display = permit.kind === 'db' ? new TranscriptDisplay() : this.#terminal;
    this.#owner = new OwnerView(driver, this.#terminal, options.clock);
    this.#recorder = new Recorder({ caughtUp: wake, failed: (error) => this.#recordingFailed(error) });
    this.#everJoined = new Set([permit.identity.user]);
    this.roster = new Roster(permit, options, {
      changed: () => this.reconsider(),
      departed: (participant, why) => this.#report(participant, why.summary),
      audit: (name, fields) => this.audit(name, fields),
    });
    this.facts = factsOf(this.id, spec, options.clock.now());
    this.gate = new Promise((resolve, reject) => {
      this.#settleGate = { resolve, reject };
    });
    this.gate.catch(() => {});
  }

  get state(): SessionState {
    return stateOf(this.#lifecycle);
  }

  get watchable(): boolean {
    return this.facts.watchable;
  }

  /** It waits for people, at its start or in a pause. */
  get #held(): boolean {
    return this.#cancelDeadline !== undefined;
  }

  begin(): void {
    const { signal, moderation } = this.spec.permit;
    const abort = (): void => this.close(asRefusal(signal.reason));
    if (signal.aborted) abort();
    if (this.state === 'ended') return;
    signal.addEventListener('abort', abort);
    const stopFollowing = moderation.onChange(() => this.reconsider(() => true));
    this.#stopListening = () => {
      signal.removeEventListener('abort', abort);
      stopFollowing();
    };
    this.reconsider();
  }

  output(data: Buffer): boolean {
    if (this.display && this.state !== 'ended') {
      this.#recorder.output(data);
      this.roster.fanOut.write(this.display.push(data));
    }
    return this.#flows();
  }

  flowing(): Promise<void> {
    return this.#flows() ? Promise.resolve() : new Promise((resolve) => this.#flowWaiters.push(resolve));
  }

  /** Lets output go on, if what held it up is over. */
  wake(): void {
    if (this.#flowWaiters.length > 0 && this.#flows()) for (const resolve of this.#flowWaiters.splice(0)) resolve();
  }

  resize({ cols, rows }: TerminalSize): void {
    if (!this.#terminal || this.state === 'ended' || (cols === this.#size?.cols && rows === this.#size.rows)) return;
    this.#size = { cols, rows };
    const size = this.#terminal.resize(this.#size);
    this.#recorder.resize(size);
    this.roster.broadcast({ type: 'resize', size });
  }

  close(reason?: Refusal, fields: Record<string, unknown> = {}): void {
    this.#endFields = fields;
    this.#apply({ type: 'closed', reason });
  }

  status(limit = Number.POSITIVE_INFINITY): SessionStatus {
    const { state } = this;
    return {
      state: state === 'ended' ? 'paused' : state,
      moderated: this.spec.permit.moderation.required(),
      needs: this.#needs,
      participants: this.roster.views().slice(0, limit),
      participantCount: this.roster.everyone.size,
    };
  }

  audit(name: SessionEventName, fields?: Record<string, unknown>): void {
    this.options.audit.emit(sessionEvent(name, this.id, this.spec.permit, fields));
  }

  /** Tells the owner and everyone who watches. */
  announce(text: string): void {
    this.#owner.say(text);
    this.roster.broadcast({ type: 'notice', text: printable(text) });
  }

  /** Seats someone whose join has been allowed and audited. */
  seat(participant: Participant): void {
    this.#everJoined.add(participant.user);
    this.roster.add(participant);
    const proviso = participant.unverified ? ', and has yet to verify a passkey' : '';
    this.#report(participant, `joined as ${participant.mode}${proviso}`);
    participant.feed.serveScreen();
  }

  showStatus(participant: Participant): void {
    participant.feed.send({ type: 'status', status: this.status(LISTED_PARTICIPANTS) });
  }

  /** Decides again whether the session may run. Peers are always reviewed, since they may depend on who else is there. */
  reconsider(review: (participant: Participant) => boolean = ({ mode }) => mode === 'peer'): void {
    const before = this.state;
    if (before === 'ended') return;
    try {
      this.roster.review(review);
      const { met, needs } = this.roster.verdict();
      const news = needs.join('\n') !== this.#needs.join('\n');
      this.#needs = needs;
      if (met) this.#apply({ type: 'met' });
      else this.#unmet(news);
      this.#broadcastStatus({ atOnce: news || this.state !== before });
      this.wake();
    } catch (error) {
      this.options.log.error({ err: error, sid: this.id }, 'A session could not be evaluated');
      this.close(asRefusal(error));
    }
  }

  #unmet(news: boolean): void {
    if (!this.watchable) {
      this.close(cannotBeWatched());
      return;
    }
    const pauses = this.spec.permit.moderation.onLeave() === 'pause';
    this.#apply({ type: 'unmet', stop: pauses ? undefined : requirementLost() });
    const { phase } = this.#lifecycle;
    if (phase !== 'pending' && phase !== 'paused') return;
    if (!this.#held) this.#hold(phase);
    else if (news) this.#owner.say(...this.#needs);
  }

  #hold(state: 'pending' | 'paused'): void {
    const { clock, waitTimeoutMs, pauseTimeoutMs, joinLink, onHeld } = this.options;
    const timeoutMs = state === 'pending' ? waitTimeoutMs : pauseTimeoutMs;
    const { reason, invited } = this.facts;
    const needs = this.#needs;
    this.#cancelDeadline = clock.after(timeoutMs, () => this.close(heldTooLong(state, timeoutMs)));
    this.audit(state === 'pending' ? 'session.wait' : 'session.pause', { needs, reason, invited });
    this.#owner.hold();
    this.#owner.say(...heldLines(state, this.facts, { needs, link: joinLink(this.id), timeoutMs }));
    onHeld({ ...this.facts, ...this.status() });
  }

  #apply(event: LifecycleEvent): void {
    const from = this.#lifecycle;
    const to = transition(from, event);
    if (to === from) return;
    this.#lifecycle = to;
    if (to.phase === 'ended') this.#end(to.reason);
    else if (to.phase === 'preparing') this.#prepare().catch((error) => this.close(asRefusal(error)));
    else if (to.phase === 'running') this.#run(from.phase === 'paused');
    else if (to.phase === 'paused') {
      this.#recorder.marker('paused');
      this.driver.stateChanged?.('paused');
    }
  }

  async #prepare(): Promise<void> {
    const { permit, terminal, recording, command } = this.spec;
    if (terminal && recording !== 'off') {
      const { user, login, target } = this.facts;
      const header = { id: this.id, user, login, target, command, ...terminal, ...this.#terminal?.screen.size };
      await this.#recorder.start(this.options.recordings, header);
      for (const { user, mode } of this.roster.everyone) this.#recorder.marker(`${user} joined as ${mode}`);
    }
    if (permit.kind === 'ssh' && this.state !== 'ended') {
      const fields = startFields(this.spec, this.#size, this.#recorder.recording);
      await this.options.audit.commit(sessionEvent('session.start', this.id, permit, fields));
    }
    // A database session has awaited nothing so far, and is still inside the transition that led here.
    await Promise.resolve();
    this.#apply({ type: 'prepared' });
    this.reconsider();
  }

  #run(resumed: boolean): void {
    if (this.#held) this.#owner.say(resumed ? 'Session resumed.' : 'Requirement met. The session is starting.');
    this.#cancelDeadline?.();
    this.#cancelDeadline = undefined;
    this.#owner.release();
    if (resumed) {
      this.audit('session.resume', { participants: [...new Set([...this.roster.everyone].map(({ user }) => user))] });
      this.#recorder.marker('resumed');
      this.driver.stateChanged?.('running');
    } else {
      this.#startedAt = this.options.clock.now();
      this.#settleGate.resolve({ permit: this.spec.permit } as OpenGate);
    }
  }

  #end(reason: Refusal | undefined): void {
    for (const cancel of [this.#cancelDeadline, this.#cancelStatus, this.#stopListening]) cancel?.();
    this.#cancelDeadline = undefined;
    const outcome = reason ?? new Refusal('unavailable', 'session_ended', 'The session has ended.');
    this.roster.close(outcome.code, printable(outcome.message));
    this.#owner.close(reason !== undefined);
    this.display?.close();
    if (reason) this.#recorder.marker(reason.message);
    const participants = [...this.#everJoined];
    if (this.facts.kind === 'ssh') {
      const times = { startedAt: this.#startedAt, endedAt: this.options.clock.now() };
      this.audit('session.end', { ...endFields(this.facts, times, reason), participants, ...this.#endFields });
    }
    this.onEnd(this.#recorder.finish(participants));
    this.#settleGate.reject(outcome);
    this.wake();
    this.driver.ended(reason);
  }

  #flows(): boolean {
    if (this.#lifecycle.phase !== 'running') return this.#lifecycle.phase === 'ended';
    return !(this.#recorder.behind || this.display?.behind || this.roster.behind);
  }

  /** Watchers are not told of each onlooker: the status has their number. */
  #report({ user, mode, qualifies }: Participant, what: string): void {
    const text = `${user} ${what}`;
    this.#recorder.marker(text);
    if (mode === 'observer' && !qualifies) this.#owner.say(`${text}.`);
    else this.announce(`${text}.`);
  }

  #broadcastStatus({ atOnce }: { atOnce: boolean }): void {
    const { size } = this.roster.everyone;
    if (size === 0) return;
    const send = (): void => {
      this.#cancelStatus?.();
      this.#cancelStatus = undefined;
      this.roster.broadcast({ type: 'status', status: this.status(LISTED_PARTICIPANTS) });
    };
    if (atOnce) send();
    else this.#cancelStatus ??= this.options.clock.after(size * STATUS_DELAY_MS, send);
  }

  #recordingFailed(error: unknown): void {
    const { recording } = this.spec;
    this.options.log.error({ err: error, sid: this.id }, 'A session cannot be recorded');
    this.audit('session.recording.failed', { recording_mode: recording, error: messageOf(error) });
    if (recording === 'strict') this.close(recordingFailed(error));
  }
}
