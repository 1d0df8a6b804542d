const STYLE = /\x1b\[[0-9;:]*m/g;
/** Each of these forgets every style before it. */
const STYLE_RESETS = ['\x1b[m', '\x1b[0m', '\x1b[00m', '\x1b[0;'];
/** Programs reset their colours line by line, so a reset is looked for near the end before anywhere else. */
const NEAR = 1024;

function lastReset(text: string): number {
  return Math.max(...STYLE_RESETS.map((reset) => text.lastIndexOf(reset)));
}

/** The colour sequences of `text` that are still in effect at its end. */
function lastingStyles(text: string): string {
  if (!text.includes('\x1b')) return '';
  const ending = text.slice(-NEAR);
  const searched = lastReset(ending) >= 0 ? ending : text;
  const styles = searched.slice(Math.max(lastReset(searched), 0)).match(STYLE) ?? [];
  // Each sets its attributes outright, so only its last use matters.
  return [...new Set(styles.reverse())].reverse().join('');
}

/**
 * Shortens plain output (see `Filtered`) without changing the screen that it leaves. The first lines take the cursor
 * to the bottom, and the last ones scroll everything between off the top.
 */
export function skipScrolledLines(text: string, rows: number): string {
  let head = 0;
  let tail = text.length;
  for (let line = 0; line <= rows; line++) {
    head = text.indexOf('\n', head) + 1;
    tail = text.lastIndexOf('\r\n', tail - 1);
    if (head === 0 || tail <= head) return text;
  }
  // Joining copies, whereas `+` would keep the whole of `text` alive.
  return [text.slice(0, head), lastingStyles(text.slice(head, tail)), text.slice(tail)].join('');
}
