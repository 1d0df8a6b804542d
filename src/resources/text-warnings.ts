import { isHalfAnchored, isRegex } from '../policy/pattern.js';
import { isTemplate, unknownInternals } from '../policy/template.js';
import { isMapping } from './fields.js';
import type { Path, Remark } from './problem.js';

/** Every string in a value, with its path. */
export function* stringsIn(value: unknown, path: Path): Generator<readonly [Path, string]> {
  if (typeof value === 'string') yield [path, value];
  else if (Array.isArray(value)) for (const [index, item] of value.entries()) yield* stringsIn(item, [...path, index]);
  else if (isMapping(value)) for (const [key, item] of Object.entries(value)) yield* stringsIn(item, [...path, key]);
}

function isEmpty(value: unknown): boolean {
  if (Array.isArray(value)) return value.length === 0;
  return isMapping(value) ? Object.values(value).every(isEmpty) : (value ?? '') === '';
}

/** A warning for each of `fields` that says something. */
export function* unused(block: object, at: Path, fields: readonly (readonly string[])[]): Generator<Remark> {
  for (const field of fields) {
    const value = field.reduce<unknown>((parent, key) => (isMapping(parent) ? parent[key] : undefined), block);
    if (!isEmpty(value))
      yield { path: [...at, ...field], message: 'This field is unused: it is kept, and has no effect.' };
  }
}

export function* patternWarnings(patterns: unknown, at: Path): Generator<Remark> {
  for (const [path, pattern] of stringsIn(patterns, at)) {
    if (isTemplate(pattern)) continue;
    if (isHalfAnchored(pattern)) {
      const message = `In ${pattern}, ^ binds only the first alternative and $ only the last.`;
      yield { path, message, hint: `To match whole values, write ^(${pattern.slice(1, -1)})$.` };
    } else if (!isRegex(pattern) && /^\^|\$$/.test(pattern)) {
      const hint = 'A regular expression starts with ^ and ends with $.';
      yield { path, message: `${pattern} is a glob, in which only * is special.`, hint };
    }
  }
}

export function* templateWarnings(templates: unknown, at: Path): Generator<Remark> {
  for (const [path, template] of stringsIn(templates, at)) {
    for (const name of unknownInternals(template)) {
      const message = `internal.${name} is not one of the fixed names, and yields nothing.`;
      yield { path, message, hint: `Read any trait with external.${name}.` };
    }
  }
}

/** Names and labels are compared exactly, so a stray character makes one match nothing, which under `deny` opens. */
export function* strayWarnings(values: unknown, at: Path): Generator<Remark> {
  for (const [path, value] of stringsIn(values, at)) {
    if (isTemplate(value) || isRegex(value)) continue;
    const key = String(path.findLast((step) => typeof step === 'string'));
    const odd = [key, value].find((text) => /^\s|\s$|[\u00a0\p{Cf}‘’“”]/u.test(text));
    if (odd !== undefined) {
      const message = `${JSON.stringify(odd)} holds padding, an invisible character or a curly quote.`;
      yield { path, message, hint: 'It is compared exactly as written.' };
    } else if (value.includes(', ')) {
      yield { path, message: `${JSON.stringify(value)} is one value.`, hint: 'For several, write a list: [a, b].' };
    }
  }
}
