import { Option } from 'commander';
import { parseDuration } from '../resources/duration.js';
import { parsedBy } from './arguments.js';

const DATE_AND_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/;

/** A time without a zone is UTC, as are the times that listings print. */
export function parseInstant(text: string, now: number): string | undefined {
  const ago = parseDuration(text);
  if (ago) return new Date(now - ago).toISOString();
  const [, date, time = '00:00', zone = 'Z'] = DATE_AND_TIME.exec(text.trim()) ?? [];
  const ms = Date.parse(`${date}T${time}${zone}`);
  // JavaScript would take 30 February for a day in March.
  if (!date || Number.isNaN(ms) || !new Date(date).toISOString().startsWith(date)) return undefined;
  return new Date(ms).toISOString();
}

const instant = parsedBy(
  (text) => parseInstant(text, Date.now()),
  'Write it like 2030-01-31, 2030-01-31T09:00:00Z, or 90m for that long ago.',
);

export function sinceOption(): Option {
  return new Option('--since <time>', 'from this time (UTC unless it says), or this long ago').argParser(instant);
}

export function untilOption(): Option {
  return new Option('--until <time>', 'before this time, or this long ago').argParser(instant);
}
