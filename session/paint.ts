import type { IBuffer, IBufferCell } from '@xterm/headless';

export const PLAIN_STYLE = '\x1b[m';

function colour(base: 30 | 40, rgb: boolean, value: number): string {
  if (rgb) return `;${base + 8};2;${value >> 16};${(value >> 8) & 0xff};${value & 0xff}`;
  if (value < 8) return `;${base + value}`;
  return value < 16 ? `;${base + 52 + value}` : `;${base + 8};5;${value}`;
}

/** The sequence that selects a cell's style, whatever was selected before. */
export function styleOf(cell: IBufferCell): string {
  if (cell.isAttributeDefault()) return PLAIN_STYLE;
  let codes = '0';
  if (cell.isBold()) codes += ';1';
  if (cell.isDim()) codes += ';2';
  if (cell.isItalic()) codes += ';3';
  if (cell.isUnderline()) codes += ';4';
  if (cell.isBlink()) codes += ';5';
  if (cell.isInverse()) codes += ';7';
  if (cell.isInvisible()) codes += ';8';
  if (cell.isStrikethrough()) codes += ';9';
  if (cell.isOverline()) codes += ';53';
  if (!cell.isFgDefault()) codes += colour(30, cell.isFgRGB(), cell.getFgColor());
  if (!cell.isBgDefault()) codes += colour(40, cell.isBgRGB(), cell.getBgColor());
  return codes === '0' ? PLAIN_STYLE : `\x1b[${codes}m`;
}

/** One row as text and colours, from plain style to plain style. Blanks at its end are left out, unless `whole`. */
export function paintRow(buffer: IBuffer, y: number, cols: number, whole = false): string {
  const line = buffer.getLine(y);
  const cell = buffer.getNullCell();
  let painted = '';
  let style = PLAIN_STYLE;
  let blanks = 0;
  for (let x = 0; x < cols && line?.getCell(x, cell); x++) {
    if (cell.getWidth() === 0) continue;
    const characters = cell.getChars();
    const wanted = styleOf(cell);
    if (!characters && wanted === PLAIN_STYLE && !whole) {
      blanks++;
      continue;
    }
    if (blanks > 0) {
      painted += (style === PLAIN_STYLE ? '' : PLAIN_STYLE) + ' '.repeat(blanks);
      style = PLAIN_STYLE;
      blanks = 0;
    }
    painted += (wanted === style ? '' : wanted) + (characters || ' ');
    style = wanted;
  }
  return style === PLAIN_STYLE ? painted : painted + PLAIN_STYLE;
}

/** The rows from `first` to `last`, one below another. A line that had wrapped wraps again, so that it can reflow. */
export function paintRows(buffer: IBuffer, first: number, last: number, cols: number): string {
  let painted = '';
  for (let y = first; y < last; y++) {
    const next = buffer.getLine(y + 1);
    const wraps = next?.isWrapped && next.translateToString(true, 0, cols) !== '';
    painted += wraps ? paintRow(buffer, y, cols, true) : `${paintRow(buffer, y, cols)}\r\n`;
  }
  return painted + paintRow(buffer, last, cols);
}

/** The lowest row that holds anything, the cursor included. */
export function lastUsedRow(buffer: IBuffer, cols: number): number {
  const cursor = buffer.baseY + buffer.cursorY;
  let y = buffer.length - 1;
  while (y > cursor && paintRow(buffer, y, cols) === '') y--;
  return y;
}
