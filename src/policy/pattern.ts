import { type Matcher, RE2JS, RE2JSException } from 're2js';
import { EvaluationError, ExpressionError } from './errors.js';
import { memo } from './memo.js';

export type Test = (value: string) => boolean;

/** Room for an alternation of some hundred host names. */
export const MAX_PATTERN_LENGTH = 4096;
/** Matching costs the program's size for each character, and counted repeats make a short pattern a large program. */
export const MAX_PATTERN_INSTRUCTIONS = 10_000;
/** Far longer than a login or a label. Nested replacements could otherwise double a value at each level. */
export const MAX_REPLACED_LENGTH = 4096;
const MOST_CACHED_PATTERNS = 2000;
const MOST_CACHED_ANSWERS = 512;
const LONGEST_CACHED_VALUE = 64;

export const isRegex = (pattern: string): boolean => pattern.startsWith('^') && pattern.endsWith('$');

/** An RE2 expression as written, without any anchors added. */
export const compileRegex: (source: string) => RE2JS = memo(MOST_CACHED_PATTERNS, (source) => {
  if (source.length > MAX_PATTERN_LENGTH) {
    throw new ExpressionError(`A regular expression may have at most ${MAX_PATTERN_LENGTH} characters.`);
  }
  try {
    const regex = RE2JS.compile(source);
    if (regex.programSize() <= MAX_PATTERN_INSTRUCTIONS) return regex;
  } catch (error) {
    if (!(error instanceof RE2JSException)) throw error;
    const cause = error.message.replace(/^error parsing regexp: /, '');
    throw new ExpressionError(`Not a regular expression: ${cause}.`, 0, "The syntax is Go's (RE2).");
  }
  throw new ExpressionError('This regular expression is too large.', 0, 'Use smaller repeat counts.');
});

/** A whole-string glob, in which only `*` is special. */
export function compileGlob(glob: string): Test {
  const [head = '', ...middle] = glob.split('*');
  const tail = middle.pop();
  if (tail === undefined) return (value) => value === glob;
  return (value) => {
    if (!value.startsWith(head) || !value.endsWith(tail)) return false;
    let at = head.length;
    for (const part of middle) {
      const found = value.indexOf(part, at);
      if (found < 0) return false;
      at = found + part.length;
    }
    return at <= value.length - tail.length;
  };
}

/** A fleet repeats a few label values, and looking an answer up costs a fraction of matching again. */
const regexTest = memo(MOST_CACHED_PATTERNS, (pattern): Test => {
  const regex = compileRegex(pattern);
  const remembered = memo(MOST_CACHED_ANSWERS, (value) => regex.test(value));
  return (value) => (value.length <= LONGEST_CACHED_VALUE ? remembered(value) : regex.test(value));
});

/** A pattern as in selectors: `^…$` is a regular expression, and anything else is a glob. */
export function compilePattern(pattern: string): Test {
  return isRegex(pattern) ? regexTest(pattern) : compileGlob(pattern);
}

export function anyOf(tests: readonly Test[]): Test {
  const [only] = tests;
  return only && tests.length === 1 ? only : (value) => tests.some((test) => test(value));
}

/** Go's rules: `$1`, `${1}`, `$name` with the longest name possible, and `$$` for a dollar sign. */
const REFERENCE = /\$(?:\$|\{(\w+)\}|(\w+))/g;

/** The captures that a replacement names. */
export function referencesOf(replacement: string): string[] {
  return [...replacement.matchAll(REFERENCE)].flatMap(([, braced, bare]) => braced ?? bare ?? []);
}

function captureOf(match: Matcher, name: string): string {
  if (/^(0|[1-9]\d*)$/.test(name)) return Number(name) <= match.groupCount() ? (match.group(Number(name)) ?? '') : '';
  return Object.hasOwn(match.pattern().namedGroups(), name) ? (match.group(name) ?? '') : '';
}

function substitute(replacement: string, match: Matcher, room: number): string {
  let length = replacement.length;
  return replacement.replace(REFERENCE, (_, braced?: string, bare?: string) => {
    const name = braced ?? bare;
    const capture = name === undefined ? '$' : captureOf(match, name);
    length += capture.length;
    if (length > room) throw tooLong();
    return capture;
  });
}

function tooLong(): EvaluationError {
  return new EvaluationError(`a replacement is longer than ${MAX_REPLACED_LENGTH} characters`);
}

/** Replaces every match. Undefined when there is none. */
export function replaceAll(regex: RE2JS, value: string, replacement: string): string | undefined {
  const match = regex.matcher(value);
  let result = '';
  let end = -1;
  while (match.find()) {
    // As in Go, an empty match right after another match is not replaced.
    if (match.end() === end) continue;
    result += value.slice(Math.max(0, end), match.start());
    result += substitute(replacement, match, MAX_REPLACED_LENGTH - result.length);
    if (result.length > MAX_REPLACED_LENGTH) throw tooLong();
    end = match.end();
  }
  return end < 0 ? undefined : result + value.slice(end);
}

/** A selector's pattern as a regular expression, in which each `*` of a glob is a capture. */
export function capturingRegex(pattern: string): RE2JS {
  if (isRegex(pattern)) return compileRegex(pattern);
  const parts = pattern.split('*').map((part) => RE2JS.quote(part));
  return compileRegex(`(?s)^${parts.join('(.*)')}$`);
}

/** `replacement` with the captures of the first match in `value`. Undefined when there is no match. */
export function fromCaptures(regex: RE2JS, value: string, replacement: string): string | undefined {
  const match = regex.matcher(value);
  return match.find() ? substitute(replacement, match, MAX_REPLACED_LENGTH) : undefined;
}

/** Whether a `|` outside every group leaves each anchor on one alternative alone, as in `^a|b$`. */
export function isHalfAnchored(pattern: string): boolean {
  if (!isRegex(pattern)) return false;
  const plain = pattern.replace(/\\./gs, '_').replace(/\[\^?\]?(?:\[:\w+:\]|[^\]])*\]/g, '_');
  let depth = 0;
  for (const [index, character] of plain.split('').entries()) {
    if (character === '(') depth++;
    if (character === ')') depth--;
    if (character === '|' && depth === 0 && (plain[index - 1] !== '$' || plain[index + 1] !== '^')) return true;
  }
  return false;
}
