import type { Cancel, Clock } from './clock.js';
import { Emulator } from './emulator.js';
import type { TerminalSize } from './live-session.js';
import type { Filtered } from './output-filter.js';
import { skipScrolledLines } from './scroll-skip.js';

/** Beyond any display; a screen of this size takes 12 MiB. A larger terminal is watched and recorded at this size. */
const LARGEST: TerminalSize = { cols: 1000, rows: 500 };
/** What a terminal that reports no size is taken to have. */
const USUAL: TerminalSize = { cols: 80, rows: 24 };
/** In characters. The backlog is shortened each time it grows by this, while its strings are still cheap to make. */
const SHORTEN_EVERY = 48 * 1024;
/** What is still longer than this is emulated. */
const BUSY_BACKLOG = 128 * 1024;
/** Past this the session waits for the emulator. */
const FULL_BACKLOG = 1024 * 1024;
/** A quiet session keeps no more than this, and no emulator. */
const IDLE_BACKLOG = 16 * 1024;
const IDLE_AFTER_MS = 2000;
/** What an entry costs beside its text, so that single keystrokes and resizes fill the backlog too. */
const ENTRY_WEIGHT = 32;
/** A few characters can clear a whole screen, so time is checked this often, and other sessions get their turn. */
const SLICE = 256;
const TURN_MS = 4;

export function boundedSize({ cols, rows }: TerminalSize): TerminalSize {
  return {
    cols: cols >= 2 ? Math.min(cols, LARGEST.cols) : USUAL.cols,
    rows: rows >= 1 ? Math.min(rows, LARGEST.rows) : USUAL.rows,
  };
}

type Entry = Filtered | { size: TerminalSize };

/**
 * The owner's screen, worked out only when it must be. Output joins a backlog, from which lines that have scrolled
 * away are dropped unread. An emulator lives while there is work for it, and then leaves a snapshot behind.
 */
export class Screen {
  readonly #clock: Clock;
  readonly #caughtUp: () => void;
  #resting: { size: TerminalSize; snapshot: string };
  #emulator: Emulator | undefined;
  #size: TerminalSize;
  #backlog: Entry[] = [];
  #weight = 0;
  /** The weight after the last shortening. */
  #shortened = 0;
  #readers: ((emulator: Emulator) => void)[] = [];
  #cancelTurn: Cancel | undefined;
  #cancelRest: Cancel | undefined;
  #usedLately = false;

  constructor(size: TerminalSize, clock: Clock, caughtUp: () => void) {
    this.#size = boundedSize(size);
    this.#resting = { size: this.#size, snapshot: '' };
    this.#clock = clock;
    this.#caughtUp = caughtUp;
  }

  get size(): TerminalSize {
    return this.#size;
  }

  get behind(): boolean {
    return this.#weight > FULL_BACKLOG;
  }

  write({ text, plain }: Filtered): void {
    const last = this.#backlog.at(-1);
    if (last && 'text' in last && last.plain === plain) last.text += text;
    else this.#backlog.push({ text, plain });
    this.#grew(text.length + ENTRY_WEIGHT);
  }

  resize(size: TerminalSize): void {
    this.#size = boundedSize(size);
    // Nothing paces resizes, and they can come far faster than they are emulated.
    const last = this.#backlog.at(-1);
    if (last && 'size' in last && this.#weight > BUSY_BACKLOG) {
      this.#backlog[this.#backlog.length - 1] = { size: this.#size };
      return;
    }
    this.#backlog.push({ size: this.#size });
    this.#grew(ENTRY_WEIGHT);
  }

  /** Calls `reader` at a moment when the emulator has had all the output so far: nearly always at once. */
  read(reader: (emulator: Emulator) => void): void {
    this.#readers.push(reader);
    if (this.#cancelTurn) return;
    this.#shorten();
    this.#emulate();
  }

  close(): void {
    this.#cancelTurn?.();
    this.#cancelRest?.();
    this.#emulator?.terminal.dispose();
    this.#emulator = undefined;
    this.#backlog = [];
    this.#readers = [];
    this.#weight = 0;
  }

  #grew(weight: number): void {
    this.#weight += weight;
    if (this.#weight <= IDLE_BACKLOG) return;
    this.#restLater();
    if (this.#weight < this.#shortened + SHORTEN_EVERY || this.#cancelTurn) return;
    this.#shorten();
    if (this.#weight > BUSY_BACKLOG) this.#emulate();
  }

  #shorten(): void {
    let { rows } = this.#emulator?.size ?? this.#resting.size;
    this.#weight = 0;
    for (const entry of this.#backlog) {
      if ('size' in entry) rows = entry.size.rows;
      else if (entry.plain) entry.text = skipScrolledLines(entry.text, rows);
      this.#weight += ENTRY_WEIGHT + ('text' in entry ? entry.text.length : 0);
    }
    this.#shortened = this.#weight;
  }

  #wake(): Emulator {
    if (!this.#emulator) {
      this.#emulator = new Emulator(this.#resting.size);
      this.#emulator.write(this.#resting.snapshot);
    }
    return this.#emulator;
  }

  #emulate(): void {
    this.#cancelTurn = undefined;
    const emulator = this.#wake();
    const deadline = this.#clock.now() + TURN_MS;
    for (let entry = this.#backlog[0]; entry; entry = this.#backlog[0]) {
      if (this.#clock.now() > deadline) {
        this.#cancelTurn = this.#clock.after(0, () => this.#emulate());
        return;
      }
      this.#step(emulator, entry);
    }
    this.#weight = 0;
    this.#shortened = 0;
    this.#restLater();
    for (const reader of this.#readers.splice(0)) reader(emulator);
    this.#caughtUp();
  }

  #step(emulator: Emulator, entry: Entry): void {
    if ('size' in entry) {
      emulator.terminal.resize(entry.size.cols, entry.size.rows);
      this.#backlog.shift();
      return;
    }
    emulator.write(entry.text.slice(0, SLICE));
    entry.text = entry.text.slice(SLICE);
    if (!entry.text) this.#backlog.shift();
  }

  #restLater(): void {
    this.#usedLately = true;
    this.#cancelRest ??= this.#clock.every(IDLE_AFTER_MS, () => {
      if (this.#usedLately) this.#usedLately = false;
      else this.read((emulator) => this.#rest(emulator));
    });
  }

  #rest(emulator: Emulator): void {
    this.#cancelRest?.();
    this.#cancelRest = undefined;
    // Joined by a copy, which is far smaller than the thousands of pieces that it was built from.
    this.#resting = { size: emulator.size, snapshot: Buffer.from(emulator.snapshot()).toString() };
    this.#emulator = undefined;
  }
}
