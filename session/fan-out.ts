import type { Cancel, Clock } from './clock.js';
import type { Feed } from './feed.js';
import type { SessionMessage } from './watch-protocol.js';

/** So few watchers are written to at once, with no wait. */
const FEW = 8;
/** A write costs some 50 µs, so one turn holds up the owner's next keystroke by less than a millisecond. */
const WRITES_PER_TURN = 8;
/** Ten frames a second still read as live, and a crowd then costs the same however the output is cut. */
const ROUND_MS = 100;
/** Beyond 250 watchers rounds take longer, so that a session makes at most 2,500 writes a second. */
const SHORTEST_TURN_MS = 3;

/** Gives output to every feed. A crowd of onlookers is written to in rounds, a few at a time. */
export class FanOut {
  readonly #clock: Clock;
  /** Whether each feed must get output without delay. */
  readonly #feeds = new Map<Feed, boolean>();
  #round: Iterator<Feed> | undefined;
  #owed = false;
  #cancel: Cancel | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add(feed: Feed, prompt: boolean): void {
    this.#feeds.set(feed, prompt);
  }

  remove(feed: Feed): void {
    this.#feeds.delete(feed);
    if (this.#feeds.size > 0) return;
    this.#cancel?.();
    this.#cancel = undefined;
    this.#round = undefined;
  }

  write(text: string): void {
    if (!text || this.#feeds.size === 0) return;
    const output = Buffer.from(text);
    this.#give((feed) => feed.push(output));
  }

  /** Sends each watcher the message that `messageFor` gives, if any, in order with the output. */
  post(messageFor: (feed: Feed) => SessionMessage | undefined): void {
    this.#give((feed) => {
      const message = messageFor(feed);
      if (message) feed.post(message);
    });
  }

  #give(queue: (feed: Feed) => void): void {
    const crowd = this.#feeds.size > FEW;
    for (const [feed, prompt] of this.#feeds) {
      queue(feed);
      if (prompt || feed.required || !crowd) feed.flush();
    }
    if (!crowd) return;
    this.#owed = true;
    this.#cancel ??= this.#clock.after(0, () => this.#turn());
  }

  #turn(): void {
    this.#cancel = undefined;
    if (!this.#round) {
      if (!this.#owed) return;
      this.#owed = false;
      this.#round = this.#feeds.keys();
    }
    const round = this.#round;
    const turns = Math.ceil(this.#feeds.size / WRITES_PER_TURN);
    this.#cancel = this.#clock.after(Math.max(ROUND_MS / turns, SHORTEST_TURN_MS), () => this.#turn());
    for (let writes = 0; writes < WRITES_PER_TURN; writes++) {
      const next = round.next();
      if (next.done) {
        this.#round = undefined;
        return;
      }
      next.value.flush();
    }
  }
}
