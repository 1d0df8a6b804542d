import type { Clock } from './clock.js';
import type { TerminalSize } from './live-session.js';
import { OutputFilter } from './output-filter.js';
import { Screen } from './screen.js';

/** In characters: several hundred statements. */
const TRANSCRIPT_LENGTH = 16 * 1024;

export interface Picture {
  size: TerminalSize | null;
  text: string;
}

/** What watchers are shown of a session. */
export interface Display {
  /** Takes the owner's output, and gives what may be passed on to watchers. */
  push(data: Buffer): string;
  /** Gives what a newcomer needs so that all later output makes sense: nearly always at once. */
  capture(take: (picture: Picture) => void): void;
  /** Output must wait. */
  readonly behind: boolean;
  close(): void;
}

export class TerminalDisplay implements Display {
  readonly filter = new OutputFilter();
  readonly screen: Screen;
  /** The owner has been shown output. */
  used = false;
  #picture: Picture | undefined;

  constructor(size: TerminalSize, clock: Clock, caughtUp: () => void) {
    this.screen = new Screen(size, clock, caughtUp);
  }

  get behind(): boolean {
    return this.screen.behind;
  }

  push(data: Buffer): string {
    const filtered = this.filter.push(data);
    this.used = true;
    this.#picture = undefined;
    if (filtered.text) this.screen.write(filtered);
    return filtered.text;
  }

  resize(size: TerminalSize): TerminalSize {
    this.#picture = undefined;
    this.screen.resize(size);
    return this.screen.size;
  }

  capture(take: (picture: Picture) => void): void {
    if (this.#picture || !this.used) {
      take(this.#picture ?? { size: this.screen.size, text: '' });
      return;
    }
    this.screen.read((emulator) => {
      this.#picture ??= { size: emulator.size, text: emulator.snapshot() };
      take(this.#picture);
    });
  }

  close(): void {
    this.screen.close();
  }
}

/** A database session has lines and no screen. A newcomer gets the last of them. */
export class TranscriptDisplay implements Display {
  readonly behind = false;
  readonly #filter = new OutputFilter();
  #recent = '';

  push(data: Buffer): string {
    const text = this.#filter.push(data).text.replace(/\r?\n/g, '\r\n');
    this.#recent += text;
    if (this.#recent.length > 2 * TRANSCRIPT_LENGTH) {
      const start = this.#recent.indexOf('\n', this.#recent.length - TRANSCRIPT_LENGTH) + 1;
      this.#recent = start > 0 ? Buffer.from(this.#recent.slice(start)).toString() : '';
    }
    return text;
  }

  capture(take: (picture: Picture) => void): void {
    take({ size: null, text: this.#recent });
  }

  close(): void {
    this.#recent = '';
  }
}
