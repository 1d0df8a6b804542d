const UNITS: readonly [suffix: string, seconds: number][] = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
];

/** The two largest units: "3h 20m". */
export function duration(ms: number): string {
  let left = Math.max(0, Math.round(ms / 1000));
  const first = UNITS.findIndex(([, seconds]) => left >= seconds);
  if (first < 0) return '0s';
  const parts: string[] = [];
  for (const [suffix, seconds] of UNITS.slice(first, first + 2)) {
    if (left >= seconds) parts.push(`${Math.floor(left / seconds)}${suffix}`);
    left %= seconds;
  }
  return parts.join(' ');
}

export function relative(time: number, now: number): string {
  const distance = Math.abs(now - time);
  if (distance < 60_000) return time > now + 5000 ? 'in under a minute' : 'just now';
  const rounded = duration(Math.round(distance / 60_000) * 60_000);
  return time > now ? `in ${rounded}` : `${rounded} ago`;
}

const DATE_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

export function dateTime(time: string | number): string {
  const date = new Date(time);
  return Number.isNaN(date.getTime()) ? String(time) : DATE_TIME.format(date);
}

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString()} ${noun}${amount === 1 ? '' : 's'}`;
}

/** "alice, bob" as typed into a field. */
export function listFrom(text: string): string[] {
  return text
    .split(',')
    .map((entry) => entry.trim())
    .filter(Boolean);
}
