import { randomBytes } from 'node:crypto';
import type { Cancel, Clock } from './clock.js';
import type { PresenceView } from './watch-protocol.js';

export interface PresenceSettings {
  /** From one verified assertion to the next prompt. Half as long again, and the check is missed. */
  intervalMs: number;
  /** From one verified assertion to removal. */
  timeoutMs: number;
  /** The page that answers for a participant who is in a terminal. */
  link(id: string): string;
}

export interface PresenceEvents {
  changed(): void;
  missed(): void;
  absent(): void;
}

/** One participant's presence checks. The first prompt comes at once. */
export class Presence {
  readonly id = randomBytes(16).toString('base64url');
  readonly #clock: Clock;
  readonly #settings: PresenceSettings;
  readonly #events: PresenceEvents;
  #passed = 0;
  #check: PresenceView['check'] = 'due';
  #nextAt = 0;
  #removalAt = 0;
  #cancel: Cancel = () => {};

  constructor(clock: Clock, settings: PresenceSettings, events: PresenceEvents) {
    this.#clock = clock;
    this.#settings = settings;
    this.#events = events;
    this.#removalAt = clock.now() + settings.timeoutMs;
    this.#enter('due');
  }

  get verified(): boolean {
    return this.#passed > 0;
  }

  /** Names the check that is next to be passed, so that answers cannot be laid up for later ones. */
  get round(): string {
    return `${this.id}/${this.#passed}`;
  }

  view(): PresenceView {
    const now = this.#clock.now();
    return {
      id: this.id,
      link: this.#settings.link(this.id),
      check: this.#check,
      verified: this.verified,
      nextInMs: Math.max(this.#nextAt - now, 0),
      removalInMs: Math.max(this.#removalAt - now, 0),
    };
  }

  confirm(): void {
    this.#passed += 1;
    this.#removalAt = this.#clock.now() + this.#settings.timeoutMs;
    this.#enter('idle');
    this.#events.changed();
  }

  stop(): void {
    this.#cancel();
  }

  #enter(check: PresenceView['check']): void {
    const { intervalMs, timeoutMs } = this.#settings;
    const lasts = { idle: intervalMs, due: intervalMs / 2, overdue: timeoutMs }[check];
    const now = this.#clock.now();
    this.#check = check;
    this.#nextAt = Math.min(now + lasts, this.#removalAt);
    this.#cancel();
    this.#cancel = this.#clock.after(this.#nextAt - now, () => this.#advance());
  }

  #advance(): void {
    if (this.#check === 'due') this.#events.missed();
    if (this.#nextAt === this.#removalAt) {
      this.#events.absent();
      return;
    }
    this.#enter(this.#check === 'idle' ? 'due' : 'overdue');
    this.#events.changed();
  }
}
