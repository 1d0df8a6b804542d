import fc from 'fast-check';

const small = fc.integer({ min: 0, max: 14 });
const style = fc.constantFrom('\x1b[m', '\x1b[0m', '\x1b[1m', '\x1b[31m', '\x1b[0;7m', '\x1b[38;5;200m', '\x1b[4;92m');

/** Lines with colours, as a log has. */
export const plainPiece = fc.oneof(
  fc.stringMatching(/^[a-z ]{1,30}$/),
  fc.constantFrom('\r\n', '\r\n', '\r\n', '\n', '\r', '\b', '\t', '\x1b[K', 'é', '\x1b[48;2;1;2;3m'),
  style,
);

/** What full-screen programs write. */
export const drawingPiece = fc.oneof(
  { weight: 3, arbitrary: plainPiece },
  fc.tuple(small, small).map(([row, column]) => `\x1b[${row};${column}H`),
  fc.tuple(small, fc.constantFrom(...'ABCDGLMPXST@')).map(([count, final]) => `\x1b[${count}${final}`),
  fc.constantFrom('\x1b[2J', '\x1b[J', '\x1b[2;5r', '\x1b[r', '\x1bM', '\x1b[?25l', '\x1b[?25h', '\x1b[?1h'),
  fc.constantFrom('\x1b[?1049h', '\x1b[m\x1b[?1049l\x1b[m', '\x1b(0lqk\x1b(B', '\x1b[?2004h'),
);

/** Cuts bytes at the given places. */
export function cut(bytes: Buffer, places: readonly number[]): Buffer[] {
  const ends = [...places.map((place) => place % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end));
}
