export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS: ReadonlyMap<string, number> = new Map([
  ['ns', 1e-6],
  ['us', 1e-3],
  ['µs', 1e-3],
  ['μs', 1e-3],
  ['ms', 1],
  ['s', SECOND],
  ['m', MINUTE],
  ['h', HOUR],
  ['d', DAY],
]);

/** Go's own limit, about 292 years. Added to the present, it is still a valid date. */
const LONGEST_MS = 2 ** 63 / 1e6;

export const DURATION_HINT = 'Write it like 30s, 15m, 1h30m or 7d.';

/** Go's syntax, with `d` for days, in whole milliseconds. `never` is 0. Undefined for anything else, or below zero. */
export function parseDuration(text: string): number | undefined {
  const written = text.trim().replace(/^\+/, '');
  if (written === 'never' || written === '0') return 0;
  const part = /(\d+(?:\.\d*)?|\.\d+)([a-zµμ]+)/y;
  let total = 0;
  do {
    const [, amount, unit = ''] = part.exec(written) ?? [];
    const size = UNITS.get(unit);
    if (size === undefined) return undefined;
    total += Number(amount) * size;
  } while (part.lastIndex < written.length);
  if (total > LONGEST_MS) return undefined;
  // Zero means "no limit", so a tiny duration must not round down to it.
  return total > 0 ? Math.max(1, Math.round(total)) : 0;
}

/** The short form that `parseDuration` reads back: `1h30m`, `30h`, `7d`. */
export function formatDuration(ms: number): string {
  let left = Math.max(0, Math.round(ms));
  let text = '';
  for (const unit of left >= 2 * DAY ? ['d', 'h', 'm', 's', 'ms'] : ['h', 'm', 's', 'ms']) {
    const size = UNITS.get(unit) ?? 1;
    if (left >= size) text += `${Math.floor(left / size)}${unit}`;
    left %= size;
  }
  return text || '0s';
}
