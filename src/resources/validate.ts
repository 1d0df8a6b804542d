import { z } from 'zod';
import { chooseFrom, didYouMean } from '../policy/suggest.js';
import type { Path, Problem, Remark } from './problem.js';
import type { SourceDocument } from './reader.js';

export interface Validated<T> {
  /** Undefined when there are problems. */
  value: T | undefined;
  problems: Problem[];
}

/** A longer list of fields helps less than the reference does. */
const MOST_FIELDS_LISTED = 12;

const TYPE_NAMES: ReadonlyMap<string, string> = new Map([
  ['object', 'a mapping of fields'],
  ['record', 'a mapping'],
  ['array', 'a list'],
  ['string', 'text'],
  ['number', 'a number'],
  ['int', 'a whole number'],
  ['boolean', 'true or false'],
]);

export function describeValue(value: unknown): string {
  if (value === null || value === undefined) return 'nothing';
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' ? 'a mapping' : 'a single value';
}

/** Zod reports unknown keys without the known ones, so they are noted here while the schema is at hand. */
const knownFields = new WeakMap<readonly string[], string[]>();

function wording(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'unrecognized_keys' && issue.inst instanceof z.ZodObject) {
    knownFields.set(issue.keys, Object.keys(issue.inst.shape));
  }
  if (issue.input === undefined) return 'This field is required.';
  if (issue.code === 'invalid_type') {
    return `Expected ${TYPE_NAMES.get(issue.expected) ?? issue.expected}, but found ${describeValue(issue.input)}.`;
  }
  if (issue.code === 'invalid_value') {
    const written = typeof issue.input === 'object' ? describeValue(issue.input) : String(issue.input);
    return `\`${written}\` is not known here. ${chooseFrom(written, issue.values.map(String))}`;
  }
  return undefined;
}

function unknownField(path: Path, key: string, known: readonly string[]): Remark {
  const remark = { path: [...path, key], message: 'Unknown field.' };
  if (/[\u00a0\u2000-\u200b\u3000]/.test(key)) {
    return { ...remark, hint: 'The line holds a no-break or invisible space. Type ordinary spaces.' };
  }
  const fallback = known.length <= MOST_FIELDS_LISTED ? `The fields here are: ${known.join(', ')}.` : undefined;
  return { ...remark, hint: didYouMean(key, known) ?? fallback ?? 'Check its spelling and its indentation.' };
}

function remarksOf(issue: z.core.$ZodIssue): Remark[] {
  const path = issue.path.map((step) => (typeof step === 'number' ? step : String(step)));
  if (issue.code === 'unrecognized_keys') {
    return issue.keys.map((key) => unknownField(path, key, knownFields.get(issue.keys) ?? []));
  }
  const details = issue.code === 'custom' ? issue.params : undefined;
  return [{ path, message: issue.message, hint: details?.hint, excerpt: details?.excerpt }];
}

export function check<T>(schema: z.ZodType<T>, value: unknown): { value: T | undefined; remarks: Remark[] } {
  const result = schema.safeParse(value, { error: wording });
  return { value: result.data, remarks: result.error?.issues.flatMap(remarksOf) ?? [] };
}

/** A single item that stands for a list has no index in the file, so it gets none in a message. */
function asWritten(root: unknown, path: Path): Path {
  let value = root;
  return path.filter((step) => {
    if (typeof step === 'number' && !Array.isArray(value)) return false;
    value = typeof value === 'object' && value !== null ? (value as Record<string, unknown>)[step] : undefined;
    return true;
  });
}

export function placed(document: SourceDocument, severity: Problem['severity'], remark: Remark): Problem {
  const path = asWritten(document.value, remark.path);
  return { ...remark, path, severity, file: document.file, position: document.locate(path) };
}

/** Checks a document against a schema, and gives every error with its line and a likely fix. */
export function validate<T>(document: SourceDocument, schema: z.ZodType<T>): Validated<T> {
  const { value, remarks } = check(schema, document.value);
  const problems = remarks.map((remark) => placed(document, 'error', remark));
  return { value, problems: problems.sort((a, b) => (a.position?.line ?? 0) - (b.position?.line ?? 0)) };
}
