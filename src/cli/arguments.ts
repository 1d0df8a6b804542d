import { InvalidArgumentError } from 'commander';
import { DURATION_HINT, parseDuration } from '../resources/duration.js';

/** Turns a parser into one of commander's, so that a bad value is wrong usage. */
export function parsedBy<T>(parse: (written: string) => T | undefined, hint: string): (written: string) => T {
  return (written) => {
    const value = parse(written);
    if (value === undefined) throw new InvalidArgumentError(hint);
    return value;
  };
}

/** In milliseconds, above zero. */
export const durationArgument = parsedBy((written) => parseDuration(written) || undefined, DURATION_HINT);

export const portArgument = parsedBy(
  (written) => (/^\d{1,5}$/.test(written) && Number(written) <= 65_535 ? Number(written) : undefined),
  'A port is a number up to 65535.',
);

/** `a,b`, which may also be repeated. */
export function listArgument(written: string, earlier: readonly string[] = []): string[] {
  return [
    ...earlier,
    ...written
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean),
  ];
}
