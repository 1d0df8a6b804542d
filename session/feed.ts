import type { Clock } from './clock.js';
import type { Display } from './display.js';
import type { SessionMessage, WatcherLink } from './watch-protocol.js';

/** Bytes that a watcher may have yet to draw: 2.5 MiB/s at a round trip of 100 ms, and little to read when slow. */
const WINDOW_BYTES = 256 * 1024;
/** A fresh screen is work for the whole server, so one watcher gets only so many. */
const SCREEN_INTERVAL_MS = 250;

/**
 * `new`: the first screen is not sent yet. `skipping`: output is left out until the watcher has drawn what was sent,
 * and then a fresh screen follows.
 */
type Phase = 'new' | 'live' | 'skipping' | 'closed';

/** By its first chunk. Watchers who are flushed together have the same run of a session's chunks, and share one copy. */
const lastJoined = new WeakMap<Buffer, { chunks: number; output: Buffer }>();

function joined(chunks: Buffer[]): Buffer {
  const [first] = chunks;
  if (!first || chunks.length === 1) return first ?? Buffer.alloc(0);
  const known = lastJoined.get(first);
  if (known?.chunks === chunks.length) return known.output;
  const output = Buffer.concat(chunks);
  lastJoined.set(first, { chunks: chunks.length, output });
  return output;
}

/** The output to one watcher, paced by what they say they have drawn. */
export class Feed {
  /** The session depends on this watcher, who is therefore never skipped. */
  required = false;
  readonly #link: WatcherLink;
  readonly #display: Display;
  readonly #clock: Clock;
  readonly #painted: () => void;
  #phase: Phase = 'new';
  readonly #queue: (Buffer[] | SessionMessage)[] = [];
  #given = 0;
  #drawn = 0;
  #progressAt = 0;
  #screenAt = Number.NEGATIVE_INFINITY;
  #screenWanted = true;
  #capturing = false;

  /** `painted` is called after each fresh screen. */
  constructor(link: WatcherLink, display: Display, clock: Clock, painted: () => void) {
    this.#link = link;
    this.#display = display;
    this.#clock = clock;
    this.#painted = painted;
  }

  /** The watcher gets every byte from here on. */
  get live(): boolean {
    return this.#phase === 'live';
  }

  get behind(): boolean {
    return this.#given - this.#drawn > WINDOW_BYTES;
  }

  /** For how long the watcher has had output to draw, and has drawn none. */
  get stalledMs(): number {
    return this.#given > this.#drawn ? this.#clock.now() - this.#progressAt : 0;
  }

  /** Queues output for the next `flush`. */
  push(output: Buffer): void {
    if (!this.live) return;
    if (this.behind && !this.required) {
      this.#phase = 'skipping';
      this.#screenWanted = true;
      return;
    }
    if (this.#given === this.#drawn) this.#progressAt = this.#clock.now();
    this.#given += output.length;
    const last = this.#queue.at(-1);
    if (Array.isArray(last)) last.push(output);
    else this.#queue.push([output]);
  }

  /** Queues a message for the next `flush`, in order with the output. */
  post(message: SessionMessage): void {
    this.#queue.push(message);
  }

  flush(): void {
    for (const item of this.#queue.splice(0)) {
      if (Array.isArray(item)) this.#link.write(joined(item));
      else this.#link.send(item);
    }
  }

  send(message: SessionMessage): void {
    this.post(message);
    this.flush();
  }

  acknowledge(bytes: number): void {
    if (bytes > this.#drawn && bytes <= this.#given) {
      this.#drawn = bytes;
      this.#progressAt = this.#clock.now();
    }
    this.serveScreen();
  }

  refresh(): void {
    this.#screenWanted = true;
    this.serveScreen();
  }

  /** Sends a fresh screen if one is wanted and the watcher is ready for it. */
  serveScreen(): void {
    const ready = this.#phase === 'skipping' ? this.#drawn === this.#given : !this.behind;
    if (!this.#screenWanted || !ready || this.#capturing) return;
    if (this.#clock.now() - this.#screenAt < SCREEN_INTERVAL_MS) return;
    this.#capturing = true;
    this.#display.capture(({ size, text }) => {
      if (this.#phase === 'closed') return;
      this.send({ type: 'screen', size, skipped: this.#phase === 'skipping' });
      this.#phase = 'live';
      this.#capturing = false;
      this.#screenWanted = false;
      this.#screenAt = this.#clock.now();
      if (text) this.#paint(Buffer.from(text));
      this.#painted();
    });
  }

  close(last: SessionMessage): void {
    this.send(last);
    this.#phase = 'closed';
    this.#screenWanted = false;
    this.#link.close();
  }

  #paint(picture: Buffer): void {
    if (this.#given === this.#drawn) this.#progressAt = this.#clock.now();
    this.#given += picture.length;
    this.#link.write(picture);
  }
}
