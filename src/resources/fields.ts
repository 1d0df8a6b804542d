import { z } from 'zod';
import { chooseFrom } from '../policy/suggest.js';
import { DURATION_HINT, parseDuration } from './duration.js';
import type { Remark } from './problem.js';
import { check, describeValue } from './validate.js';

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Reports an error from a refinement or a transform. Checking goes on, so that one run finds every error. */
export function complain(context: z.RefinementCtx, remark: Partial<Remark> & { message: string }): never {
  const { message, hint, excerpt, path = [] } = remark;
  context.addIssue({ code: 'custom', message, path: [...path], params: { hint, excerpt }, continue: true });
  return z.NEVER;
}

/** Text. What YAML reads as a number or a boolean is the text that was typed. */
export const text = z.preprocess(
  (value) => (typeof value === 'number' || typeof value === 'boolean' ? String(value) : value),
  z.string(),
);

const BOOLEANS: ReadonlyMap<string, boolean> = new Map([
  ...['true', 'yes', 'on'].map((word) => [word, true] as const),
  ...['false', 'no', 'off'].map((word) => [word, false] as const),
]);

export function parseBoolean(written: string): boolean | undefined {
  return BOOLEANS.get(written.trim().toLowerCase());
}

export const flag = text.transform(
  (written, context) =>
    parseBoolean(written) ??
    complain(context, {
      message: `\`${written}\` is not a boolean.`,
      hint: 'Use true or false (or yes, no, on, off).',
    }),
);

export const integer = text.transform((written, context) => {
  // YAML 1.1 reads a leading zero as octal and YAML 1.2 does not, so such a number is ambiguous.
  if (/^\s*[+-]?(0|[1-9]\d{0,14})(\.0+)?\s*$/.test(written)) return Number(written);
  return complain(context, { message: `\`${written}\` is not a whole number.`, hint: 'Write it like 2 or 10.' });
});

export const count = integer.refine((value) => !(value < 0), 'This must not be negative.');

/** A duration that stays as it was written. */
export const durationText = text.superRefine((written, context) => {
  if (parseDuration(written) !== undefined) return;
  complain(context, { message: `\`${written}\` is not a duration.`, hint: DURATION_HINT });
});

/** A duration in milliseconds. `never` is 0. */
export const duration = durationText.transform((written) => parseDuration(written) ?? 0);

const TIMESTAMP = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)$/i;

/** RFC 3339, in milliseconds. The zone is required, since the server's may not be the writer's. */
export function parseTimestamp(written: string): number | undefined {
  const [, day, time, zone] = TIMESTAMP.exec(written.trim()) ?? [];
  const at = Date.parse(`${day}T${time}${zone?.toUpperCase().replace(/(\d\d)(\d\d)/, '$1:$2')}`);
  if (Number.isNaN(at)) return undefined;
  // Date.parse turns 30 February into a day in March.
  return new Date(`${day}T00:00Z`).toISOString().startsWith(`${day}`) ? at : undefined;
}

export const timestamp = text.superRefine((written, context) => {
  if (parseTimestamp(written) !== undefined) return;
  complain(context, { message: `\`${written}\` is not a time.`, hint: 'Write it like 2030-01-31T17:00:00Z.' });
});

/** One of some words. `aliases` gives other spellings, such as the numbers that Teleport prints for its enums. */
export function choice<const T extends string>(
  words: readonly T[],
  aliases: Readonly<Record<string, T>> = {},
): z.ZodType<T> {
  return text.transform((written, context) => {
    const word = Object.hasOwn(aliases, written) ? aliases[written] : words.find((known) => known === written);
    const hint = (): string => chooseFrom(written, words.filter(Boolean));
    return word ?? complain(context, { message: `\`${written}\` is not known here.`, hint: hint() });
  });
}

/** A list. A single item stands for a list of one, and nothing for an empty one. */
export function list<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z.preprocess((value) => {
    if (value === null) return [];
    return value === undefined || Array.isArray(value) ? value : [value];
  }, z.array(item));
}

/** A mapping with known fields, in which an unknown field is an error. A field with no value counts as left out. */
export function section<S extends z.ZodRawShape>(shape: S): z.ZodType<z.output<z.ZodObject<S, z.core.$strict>>> {
  const isWritten = ([key, value]: [string, unknown]): boolean => value !== null || !Object.hasOwn(shape, key);
  return z.preprocess(
    (value) =>
      isMapping(value) && Object.values(value).includes(null)
        ? Object.fromEntries(Object.entries(value).filter(isWritten))
        : value,
    z.strictObject(shape),
  );
}

/** A section whose fields may all be left out. */
export function optionals<S extends Record<string, z.ZodType>>(
  shape: S,
): z.ZodType<{ [K in keyof S]?: z.output<S[K]> | undefined }> {
  const optional = Object.fromEntries(Object.entries(shape).map(([key, field]) => [key, field.optional()]));
  return section(optional) as z.ZodType<{ [K in keyof S]?: z.output<S[K]> }>;
}

/** A mapping with the user's own keys. Unlike `z.record`, it keeps a key named `__proto__`. */
export function dictionary<T>(item: z.ZodType<T>, key?: z.ZodType<string>): z.ZodType<Record<string, T>> {
  return z.unknown().transform((written, context) => {
    if (!isMapping(written)) {
      context.addIssue({ code: 'custom', message: `Expected a mapping, but found ${describeValue(written)}.` });
      return z.NEVER;
    }
    const entries = Object.entries(written).flatMap(([name, entry]) => {
      const { value, remarks } = check(item, entry);
      for (const remark of key ? [...check(key, name).remarks, ...remarks] : remarks) {
        complain(context, { ...remark, path: [name, ...remark.path] });
      }
      return value === undefined ? [] : [[name, value] as const];
    });
    return Object.fromEntries(entries);
  });
}

export const texts = list(text);
