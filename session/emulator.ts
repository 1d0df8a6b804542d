import type { IBuffer, IBufferCell, Terminal } from '@xterm/headless';
import xterm from '@xterm/headless';
import type { TerminalSize } from './live-session.js';
import { lastUsedRow, PLAIN_STYLE, paintRow, paintRows, styleOf } from './paint.js';

/** What xterm.js keeps but does not publish. Only this file touches it, and its test fails if an upgrade moves it. */
interface Internals {
  writeSync(data: string): void;
  buffers: Record<'normal' | 'alt', { scrollTop: number; scrollBottom: number; savedX: number; savedY: number }>;
  coreService: { isCursorHidden: boolean };
  _inputHandler: { _curAttrData: IBufferCell };
  _charsetService: { glevel: number; _charsets: unknown[] };
}

/** A terminal without a display, which can say how to bring another terminal to its state. Give it filtered text. */
export class Emulator {
  readonly terminal: Terminal;
  readonly #internals: Internals;
  /** The length of the scrollback when last seen. A reset makes a new buffer. */
  readonly #scrolled = new WeakMap<object, number>();

  constructor(size: TerminalSize, scrollback = 0) {
    this.terminal = new xterm.Terminal({ ...size, scrollback, allowProposedApi: true, logLevel: 'off' });
    this.#internals = (this.terminal as Terminal & { _core: Internals })._core;
    if (scrollback > 0) this.terminal.onScroll(() => this.#keepSavedRow());
  }

  get size(): TerminalSize {
    return { cols: this.terminal.cols, rows: this.terminal.rows };
  }

  get cursorHidden(): boolean {
    return this.#internals.coreService.isCursorHidden;
  }

  write(text: string): void {
    this.#internals.writeSync(text);
    this.#keepSavedRow();
  }

  /** Brings a new terminal to this one's state: both screens, the cursor, the margins and the modes. */
  snapshot(): string {
    const { normal, active } = this.terminal.buffer;
    const beneath =
      active.type === 'alternate' ? `${this.#contents(normal)}${this.#margins(normal)}\x1b[?1049h\x1b[r` : '';
    return beneath + this.#activeScreen();
  }

  /** Repairs a terminal that shows the same screen as this one, but has been written over. */
  repaint(): string {
    return `${NEUTRAL}\x1b[H\x1b7\x1b[J${this.#activeScreen()}`;
  }

  /** Draws the cursor's line, such as a prompt and what was typed after it, again from the start of a fresh row. */
  cursorLine(): string {
    const { active } = this.terminal.buffer;
    const last = active.baseY + active.cursorY;
    let first = last;
    while (first > active.baseY && active.getLine(first)?.isWrapped) first--;
    return paintRows(active, first, last, this.terminal.cols) + this.#column(active) + this.#pen();
  }

  /** xterm.js lets a saved cursor follow its text into the scrollback. Terminals keep it where it is on the screen. */
  #keepSavedRow(): void {
    const { normal } = this.#internals.buffers;
    const { baseY } = this.terminal.buffer.normal;
    normal.savedY += baseY - (this.#scrolled.get(normal) ?? 0);
    this.#scrolled.set(normal, baseY);
  }

  #hidden({ type }: IBuffer): Internals['buffers']['normal'] {
    return this.#internals.buffers[type === 'normal' ? 'normal' : 'alt'];
  }

  #activeScreen(): string {
    const { active } = this.terminal.buffer;
    const { savedX, savedY } = this.#hidden(active);
    const saved = savedX || savedY ? `\x1b[${Math.max(savedY - active.baseY, 0) + 1};${savedX + 1}H\x1b7\x1b[H` : '';
    return saved + this.#contents(active) + this.#margins(active) + this.#modes() + this.#pen();
  }

  /** It moves only relatively, so that a terminal with fewer rows scrolls and still has the cursor in its place. */
  #contents(buffer: IBuffer): string {
    const last = lastUsedRow(buffer, this.terminal.cols);
    const up = last - buffer.baseY - buffer.cursorY;
    return paintRows(buffer, buffer.baseY, last, this.terminal.cols) + (up ? `\x1b[${up}A` : '') + this.#column(buffer);
  }

  /** Past the last column a wrap is pending, and only writing the whole row gets there. */
  #column(buffer: IBuffer): string {
    const { cols } = this.terminal;
    if (buffer.cursorX < cols) return `\x1b[${buffer.cursorX + 1}G`;
    return `\r${paintRow(buffer, buffer.baseY + buffer.cursorY, cols, true)}`;
  }

  #margins(buffer: IBuffer): string {
    const { scrollTop, scrollBottom } = this.#hidden(buffer);
    const { originMode } = this.terminal.modes;
    if (!originMode && scrollTop === 0 && scrollBottom === this.terminal.rows - 1) return '';
    const row = Math.max(buffer.cursorY - (originMode ? scrollTop : 0), 0) + 1;
    return `\x1b[${scrollTop + 1};${scrollBottom + 1}r${originMode ? '\x1b[?6h' : ''}\x1b[${row}H${this.#column(buffer)}`;
  }

  #modes(): string {
    const { modes } = this.terminal;
    const { glevel, _charsets: charsets } = this.#internals._charsetService;
    const sequences: [unknown, string][] = [
      [modes.applicationCursorKeysMode, '\x1b[?1h'],
      [modes.applicationKeypadMode, '\x1b='],
      [modes.bracketedPasteMode, '\x1b[?2004h'],
      [modes.insertMode, '\x1b[4h'],
      [modes.reverseWraparoundMode, '\x1b[?45h'],
      [!modes.wraparoundMode, '\x1b[?7l'],
      [this.cursorHidden, '\x1b[?25l'],
      [charsets[0], '\x1b(0'],
      [charsets[1], '\x1b)0'],
      [glevel === 1, '\x0e'],
    ];
    return sequences.map(([on, sequence]) => (on ? sequence : '')).join('');
  }

  #pen(): string {
    return styleOf(this.#internals._inputHandler._curAttrData);
  }
}

/** Undoes what would distort text: colours, margins, origin and insert mode, line drawing, and no wrapping. */
export const NEUTRAL = `${PLAIN_STYLE}\x1b[r\x1b[?6l\x1b[4l\x1b(B\x0f\x1b[?7h`;
