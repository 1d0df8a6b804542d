import { z } from 'zod';
import { choice, complain, dictionary, parseTimestamp, section, text, timestamp } from '../fields.js';

/** Longer than any e-mail address or host name. */
export const MAX_NAME_LENGTH = 255;

export const name = text.superRefine((written, context) => {
  if (written.trim() === '') complain(context, { message: 'A name must not be empty.' });
  else if (written.length > MAX_NAME_LENGTH) {
    complain(context, { message: `A name may have at most ${MAX_NAME_LENGTH} characters.` });
  } else if (written !== written.trim() || /[\p{Cc}\p{Cf}\p{Cs}\u2028\u2029]/u.test(written)) {
    complain(context, { message: 'A name must not hold invisible characters, nor start or end with a space.' });
  }
});

/** The name of a node or a database is typed on command lines, and written into clients' configuration files. */
export const targetName = name.superRefine((written, context) => {
  if (written === '' || /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.-]*$/u.test(written)) return;
  complain(context, { message: 'This name cannot be used.', hint: 'Use letters, digits, dots, dashes and _.' });
});

/** A field of Teleport's that means nothing here. It is kept as it was written. */
export const carried = z.unknown();

/** Teleport's labels from the output of commands. Were they ignored, a deny that names one would never match. */
export const commandLabels = dictionary(carried).refine(
  (written) => Object.keys(written).length === 0,
  'Commands are not run for labels. Write the values under metadata.labels.',
);

export const labels = dictionary(z.preprocess((value) => value ?? '', text));

export interface Metadata {
  name: string;
  description?: string | undefined;
  labels?: Record<string, string> | undefined;
  expires?: string | undefined;
  namespace?: string | undefined;
}

export function metadata(nameField: z.ZodType<string> = name): z.ZodType<Metadata> {
  return section({
    name: nameField,
    description: text.optional(),
    labels: labels.optional(),
    expires: timestamp.optional(),
    namespace: text.optional(),
    id: carried.optional(),
    revision: carried.optional(),
  }).transform(({ id: _id, revision: _revision, ...kept }) => kept);
}

/** The fields before `metadata`. Without a version, a resource is read as the newest. */
export function header<const K extends string, const V extends string>(
  kind: K,
  versions: readonly [...V[], V],
): { kind: z.ZodLiteral<K>; sub_kind: z.ZodOptional<typeof text>; version: z.ZodDefault<z.ZodType<V>> } {
  const newest = versions[versions.length - 1] as z.util.NoUndefined<V>;
  return { kind: z.literal(kind), sub_kind: text.optional(), version: choice(versions).default(newest) };
}

/** In milliseconds. Go prints "no time" as the first day of the year 1. */
export function timeOf(written: string | undefined): number | undefined {
  return written === undefined || written.startsWith('0001-') ? undefined : parseTimestamp(written);
}
