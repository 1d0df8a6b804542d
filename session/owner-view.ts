import type { Cancel, Clock } from './clock.js';
import type { TerminalDisplay } from './display.js';
import { type Emulator, NEUTRAL } from './emulator.js';
import type { SessionDriver } from './live-session.js';
import { PLAIN_STYLE } from './paint.js';
import { printable } from './printable.js';

/** How long a notice covers the top row of a full-screen program. */
const OVERLAY_MS = 3000;
const FRESH_ROW = `${PLAIN_STYLE}\r\x1b[K`;
/** A program that is hung up on cannot turn off its mouse, focus and key modes, or show the cursor again. */
const SANE_MODES = `\x1b7${NEUTRAL}\x1b8${PLAIN_STYLE}\x1b[?1;1000;1002;1003;1004;1006;2004l\x1b>\x1b[?25h`;

/** Shows the owner the proxy's notices, and puts back whatever of their screen the notices displaced. */
export class OwnerView {
  readonly #driver: SessionDriver;
  readonly #display: TerminalDisplay | undefined;
  readonly #clock: Clock;
  /** Notices have the screen until `release`. */
  #held = false;
  #cancelRepaint: Cancel | undefined;

  constructor(driver: SessionDriver, display: TerminalDisplay | undefined, clock: Clock) {
    this.#driver = driver;
    this.#display = driver.draw ? display : undefined;
    this.#clock = clock;
  }

  say(...lines: string[]): void {
    if (this.#held || !this.#display?.used) this.#notify(lines);
    else if (this.#display.filter.alternateScreen) this.#overlay(lines);
    else {
      this.hold();
      this.#notify(lines);
      this.release();
    }
  }

  hold(): void {
    if (this.#held || !this.#display?.used) return;
    this.#held = true;
    this.#draw(this.#display.filter.alternateScreen ? `${NEUTRAL}\x1b[H\x1b[J` : FRESH_ROW);
  }

  release(): void {
    if (!this.#held) return;
    this.#held = false;
    this.#restore((emulator) => (this.#display?.filter.alternateScreen ? emulator.repaint() : emulator.cursorLine()));
  }

  /** With `interrupted`, it leaves the terminal usable, and the cursor where the reason can be printed. */
  close(interrupted: boolean): void {
    this.#cancelRepaint?.();
    if (!interrupted || !this.#display?.used) return;
    if (this.#display.filter.alternateScreen) this.#draw(`\x1b[?1049l${SANE_MODES}${FRESH_ROW}`);
    else this.#draw(this.#held ? SANE_MODES : `${SANE_MODES}\r\n`);
  }

  #overlay(lines: string[]): void {
    this.#draw(`\x1b7\x1b[H${FRESH_ROW}\x1b[7m`);
    this.#notify(lines);
    this.#draw('\x1b8');
    this.#cancelRepaint?.();
    this.#cancelRepaint = this.#clock.after(OVERLAY_MS, () =>
      this.#restore((emulator) => (this.#display?.filter.alternateScreen ? emulator.repaint() : '')),
    );
  }

  #restore(paint: (emulator: Emulator) => string): void {
    this.#display?.screen.read((emulator) => {
      if (!this.#held) this.#draw(paint(emulator));
    });
  }

  #notify(lines: string[]): void {
    for (const line of lines) this.#driver.notify(printable(line));
  }

  #draw(text: string): void {
    if (text) this.#driver.draw?.(Buffer.from(text));
  }
}
