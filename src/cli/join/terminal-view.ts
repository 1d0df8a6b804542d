import type { TerminalSize } from '../../../session/live-session.js';
import { PLAIN_STYLE } from '../../../session/paint.js';
import { boundedSize } from '../../../session/screen.js';
import { Block, type Frame } from './block.js';
import { Mirror } from './mirror.js';
import type { StatusRow, View } from './view.js';

const NOTICE_MS = 5000;
const STYLES: Record<StatusRow['tone'], string> = { hint: '\x1b[7m', notice: '\x1b[30;46m', alert: '\x1b[30;43m' };
const RESTORE = `${PLAIN_STYLE}\x1b[?1;2004l\x1b>\x1b[?7;25h`;
const NO_FRAME: Frame = { retired: [], rows: [], cursor: undefined };

export interface Tty {
  columns: number;
  rows: number;
  write(text: string, done?: () => void): unknown;
}

/** A hint is cut to one row; anything else gets the rows that it needs. */
function bars({ text, tone }: StatusRow, cols: number): string[] {
  const width = Math.max(cols - 2, 1);
  const pieces = text.match(new RegExp(`.{1,${width}}(?= |$)|.{1,${width}}`, 'gu')) ?? [];
  const shown = tone === 'hint' ? pieces.slice(0, 1) : pieces;
  return shown.map((piece) => `${STYLES[tone]} ${piece.trimStart().padEnd(cols - 1)}${PLAIN_STYLE}`);
}

/**
 * Draws the session from a local copy of the owner's terminal, with our own rows beneath it. So the owner's size
 * rules, a countdown can come and go without harming the picture, and no sequence of the session reaches this terminal.
 */
export class TerminalView implements View {
  readonly #tty: Tty;
  readonly #types: boolean;
  readonly #block = new Block();
  #ownerSize: TerminalSize | null = null;
  #mirror: Mirror | undefined;
  #unfinishedLine = '';
  #status: readonly StatusRow[] = [];
  #notice: { text: string; timer: NodeJS.Timeout } | undefined;
  #keyModes = '';
  #drawn: (() => void)[] = [];
  #scheduled: NodeJS.Immediate | undefined;
  #closed = false;

  /** With `types`, the terminal's keys follow the session's modes. */
  constructor(tty: Tty, { types }: { types: boolean }) {
    this.#tty = tty;
    this.#types = types;
  }

  print(lines: readonly string[]): void {
    this.#insert(lines.map((line) => `${line}\r\n`).join(''));
  }

  notice(text: string): void {
    if (!this.#mirror) {
      this.print([text]);
      return;
    }
    clearTimeout(this.#notice?.timer);
    const timer = setTimeout(() => {
      this.#notice = undefined;
      this.#drawSoon();
    }, NOTICE_MS);
    this.#notice = { text, timer };
    this.#drawSoon();
  }

  status(rows: readonly StatusRow[]): void {
    if (JSON.stringify(rows) === JSON.stringify(this.#status)) return;
    this.#status = rows;
    this.#drawSoon();
  }

  ring(): void {
    this.#tty.write('\x07');
  }

  screen(size: TerminalSize | null): void {
    if (this.#mirror) this.#draw();
    this.#ownerSize = size;
    this.#mirror = undefined;
    this.#drawSoon();
  }

  resize(size: TerminalSize): void {
    this.#ownerSize = size;
    this.#mirror?.resize(this.#fitted(size));
    if (this.#mirror) this.#warnIfSmall(size);
    this.#drawSoon();
  }

  /** This terminal has changed its size, and may have moved the rows. */
  resized(): void {
    this.#tty.write(this.#block.erase());
    if (this.#ownerSize) this.#mirror?.resize(this.#fitted(this.#ownerSize));
    this.#drawSoon();
  }

  output(data: Buffer, drawn: () => void): void {
    const text = data.toString();
    if (!this.#ownerSize) {
      const lines = this.#unfinishedLine + text;
      const end = lines.lastIndexOf('\n') + 1;
      this.#unfinishedLine = lines.slice(end);
      this.#insert(lines.slice(0, end) + PLAIN_STYLE);
    } else if (this.#mirror) this.#mirror.write(text);
    else {
      this.#mirror = new Mirror(this.#fitted(this.#ownerSize));
      this.#mirror.write(text);
      this.#warnIfSmall(this.#ownerSize);
    }
    this.#drawn.push(drawn);
    this.#drawSoon();
  }

  close(): void {
    if (this.#closed) return;
    clearTimeout(this.#notice?.timer);
    this.#notice = undefined;
    this.#status = [];
    this.#draw();
    this.#closed = true;
    this.#tty.write(this.#block.leave() + RESTORE);
  }

  get #size(): TerminalSize {
    return boundedSize({ cols: this.#tty.columns, rows: this.#tty.rows });
  }

  /** In a smaller terminal long lines wrap. Cropping them would let the owner type where the moderator cannot see. */
  #fitted(owner: TerminalSize): TerminalSize {
    return { cols: Math.min(owner.cols, this.#size.cols), rows: Math.min(owner.rows, this.#size.rows) };
  }

  #warnIfSmall({ cols, rows }: TerminalSize): void {
    if (cols <= this.#size.cols && rows <= this.#size.rows) return;
    this.notice(`The owner's terminal is ${cols}×${rows}. Enlarge yours, or full-screen programs will look wrong.`);
  }

  #insert(text: string): void {
    this.#tty.write(this.#block.erase() + text);
    this.#drawSoon();
  }

  #drawSoon(): void {
    if (!this.#closed) this.#scheduled ??= setImmediate(() => this.#draw());
  }

  #draw(): void {
    clearImmediate(this.#scheduled);
    this.#scheduled = undefined;
    const keyModes = (this.#types && this.#mirror?.keyModes) || this.#keyModes;
    const changedModes = keyModes === this.#keyModes ? '' : keyModes;
    this.#keyModes = keyModes;
    const drawn = this.#drawn.splice(0);
    this.#tty.write(changedModes + this.#block.draw(this.#withStatus(this.#mirror?.frame() ?? NO_FRAME)), () => {
      for (const done of drawn) done();
    });
  }

  /** Where there is no room for what must be seen, the top of the session makes way for as long as it is shown. */
  #withStatus({ retired, rows, cursor }: Frame): Frame {
    const { cols, rows: height } = this.#size;
    const notice: StatusRow[] = this.#notice ? [{ text: this.#notice.text, tone: 'notice' }] : [];
    const wanted = [...notice, ...this.#status];
    let status = wanted.flatMap((row) => bars(row, cols));
    if (rows.length + status.length > height) {
      const urgent = wanted.filter(({ tone }) => tone !== 'hint');
      status = urgent.flatMap((row) => bars(row, cols)).slice(0, Math.floor(height / 2));
    }
    const hidden = Math.max(rows.length + status.length - height, 0);
    return {
      retired,
      rows: [...rows.slice(hidden), ...status],
      cursor: cursor && cursor.row >= hidden ? { ...cursor, row: cursor.row - hidden } : undefined,
    };
  }
}
