export interface Frame {
  /** Rows that have scrolled off the top. They are drawn one last time, and left to the terminal's scrollback. */
  retired: readonly string[];
  /** No more than the terminal has. */
  rows: readonly string[];
  cursor: { row: number; column: number } | undefined;
}

/**
 * The rows at the end of a terminal's output, redrawn in place. It moves only relatively and grows by line feeds, so
 * what came before stays above it and the scrollback works as usual.
 */
export class Block {
  #shown: readonly string[] = [];
  /** The row of the block that the cursor is in. */
  #at = 0;

  /** What to write to show `frame`. Rows that are already right are left alone. */
  draw({ retired, rows, cursor }: Frame): string {
    const wanted = [...retired, ...rows];
    let out = '';
    for (const [row, text] of wanted.entries()) {
      if (this.#shown[row] !== text) out += `${this.#moveTo(row)}\x1b[K${text}`;
    }
    if (wanted.length < this.#shown.length) out += `${this.#moveTo(wanted.length)}\x1b[J`;
    out += this.#moveTo(retired.length + (cursor?.row ?? Math.max(rows.length - 1, 0)));
    this.#at -= retired.length;
    this.#shown = rows;
    // With wrapping off, a terminal that disagrees about a character's width cannot push the rows out of step.
    return `\x1b[?25l\x1b[?7l${out}\x1b[?7h${cursor ? `\x1b[${cursor.column + 1}G\x1b[?25h` : ''}`;
  }

  /** What to write to remove the block. The next one begins wherever the cursor then is. */
  erase(): string {
    this.#shown = [];
    return `${this.#moveTo(0)}\x1b[J`;
  }

  /** What to write to keep the block as it is, and go on below it. */
  leave(): string {
    const out = this.#moveTo(this.#shown.length);
    this.#shown = [];
    this.#at = 0;
    return out;
  }

  #moveTo(row: number): string {
    const down = row - this.#at;
    this.#at = row;
    return down < 0 ? `\r\x1b[${-down}A` : `\r${'\n'.repeat(down)}`;
  }
}
