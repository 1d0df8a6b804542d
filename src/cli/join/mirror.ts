import { Emulator } from '../../../session/emulator.js';
import type { TerminalSize } from '../../../session/live-session.js';
import { lastUsedRow, paintRow } from '../../../session/paint.js';
import type { Frame } from './block.js';

/** More lines than one message of output can hold. They are taken after every message. */
const SCROLLBACK = 400_000;

/** A local copy of the owner's terminal, read as rows. */
export class Mirror {
  readonly #emulator: Emulator;
  #retired: string[] = [];
  /** Lines of scrollback that are taken but not erased yet, which cannot be done beneath a full-screen program. */
  #taken = 0;

  constructor(size: TerminalSize) {
    this.#emulator = new Emulator(size, SCROLLBACK);
  }

  /** The sequences that make a terminal's keys send what the session's program expects. */
  get keyModes(): string {
    const { applicationCursorKeysMode, applicationKeypadMode, bracketedPasteMode } = this.#emulator.terminal.modes;
    const set = (mode: number, on: boolean): string => `\x1b[?${mode}${on ? 'h' : 'l'}`;
    return (
      set(1, applicationCursorKeysMode) + set(2004, bracketedPasteMode) + (applicationKeypadMode ? '\x1b=' : '\x1b>')
    );
  }

  write(text: string): void {
    this.#emulator.write(text);
    this.#takeScrolled();
  }

  resize({ cols, rows }: TerminalSize): void {
    this.#emulator.terminal.resize(cols, rows);
    this.#takeScrolled();
  }

  /** Each retired row is given once. */
  frame(): Frame {
    const { cols, buffer } = this.#emulator.terminal;
    const { active } = buffer;
    const length = lastUsedRow(active, cols) - active.baseY + 1;
    return {
      retired: this.#retired.splice(0),
      rows: Array.from({ length }, (_, row) => paintRow(active, active.baseY + row, cols)),
      cursor: this.#emulator.cursorHidden ? undefined : { row: active.cursorY, column: active.cursorX },
    };
  }

  #takeScrolled(): void {
    const { cols, buffer } = this.#emulator.terminal;
    for (let y = this.#taken; y < buffer.normal.baseY; y++) this.#retired.push(paintRow(buffer.normal, y, cols));
    if (buffer.active.type === 'normal' && buffer.normal.baseY > 0) this.#emulator.write('\x1b[3J');
    this.#taken = buffer.normal.baseY;
  }
}
