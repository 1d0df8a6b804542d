import { Refusal } from '../../session/refusal.js';
import { attempt, ExpressionError, locating, pointAt } from './errors.js';
import { compileOptional, nodesOf, type Predicate } from './expression/compile.js';
import { parse, type Syntax } from './expression/parser.js';
import { type QueryFacts, queryScope, searchFinds } from './expression/scopes.js';
import { compileRegex, isRegex } from './pattern.js';
import type { Labels } from './values.js';

export interface Listable {
  metadata: { name: string; description?: string | undefined; labels?: Labels | undefined };
}

/** Anyone may send a query, and it runs for every row on the thread that carries sessions, so patterns are rationed. */
export const MAX_QUERY_PATTERN_LENGTH = 256;
/** For all the patterns of a query together. An ordinary one takes some tens. */
export const MAX_QUERY_INSTRUCTIONS = 1000;

/** Under `(?i)` a range is compiled one character at a time, which takes milliseconds for a wide one. */
const foldsWideRange = (pattern: string): boolean =>
  /\(\?\w*i/.test(pattern) && /\[.*-(\\x\{|[\u0800-\uffff])/s.test(pattern);

const PATTERN_ARGUMENT: ReadonlyMap<string, number> = new Map([
  ['labels_matching', 0],
  ['regexp.match', 1],
  ['regexp.replace', 1],
]);

/** Whether a value is made from the row's name or labels, which are short, by at most so many replacements. */
function isFromRow(syntax: Syntax | undefined, replacements: number): boolean {
  if (syntax?.type !== 'call') return syntax?.type === 'name' || syntax?.type === 'index';
  if (syntax.name === 'labels_matching') return true;
  const left = syntax.name === 'regexp.replace' ? replacements - 1 : replacements;
  return syntax.name !== 'set' && left >= 0 && isFromRow(syntax.args[0], left);
}

function requireCheap(query: Syntax): void {
  let instructions = 0;
  for (const node of nodesOf(query)) {
    const pattern = node.type === 'call' ? node.args[PATTERN_ARGUMENT.get(node.name) ?? -1] : undefined;
    if (node.type !== 'call' || !pattern) continue;
    if (pattern.type !== 'string' || pattern.value.length > MAX_QUERY_PATTERN_LENGTH) {
      throw new ExpressionError(
        `In a query, a pattern is a string of at most ${MAX_QUERY_PATTERN_LENGTH} characters.`,
        pattern.at,
      );
    }
    if (!isFromRow(node.name === 'regexp.match' ? node.args[0] : node, 1)) {
      throw new ExpressionError(
        'In a query, a pattern applies to the name or a label, replaced at most once.',
        node.at,
      );
    }
    const isGlob = node.name !== 'regexp.replace' && !isRegex(pattern.value);
    if (isGlob) continue;
    if (foldsWideRange(pattern.value)) {
      throw new ExpressionError('In a query, (?i) cannot go with a wide range of characters.', pattern.at);
    }
    // A class is one instruction however long it takes to compile, so the text counts too.
    instructions += Math.max(
      pattern.value.length,
      locating(pattern.at, () => compileRegex(pattern.value)).programSize(),
    );
    if (instructions > MAX_QUERY_INSTRUCTIONS)
      throw new ExpressionError('The patterns of this query are too large.', pattern.at);
  }
}

function compileQuery(query: string | undefined): Predicate<QueryFacts> | undefined {
  try {
    if (query?.trim()) requireCheap(parse(query));
    return compileOptional(query, queryScope);
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    const { message, hint, excerpt } = pointAt(query ?? '', error);
    throw new Refusal('invalid', 'bad_query', `The query is not valid. ${message}\n${excerpt}`, { hint });
  }
}

/** The test for `ls --query` and `--search`. A row on which the query cannot be evaluated is left out. */
export function targetFilter(wanted: {
  query?: string | undefined;
  search?: string | undefined;
}): (row: Listable) => boolean {
  const predicate = compileQuery(wanted.query);
  const words = wanted.search?.split(/[\s,]+/).filter(Boolean) ?? [];
  if (!predicate && words.length === 0) return () => true;
  return ({ metadata: { name, description = '', labels = {} } }) => {
    const facts = { name, description, labels };
    if (words.length > 0 && !searchFinds(facts, words)) return false;
    return !predicate || attempt(() => predicate(facts)) === true;
  };
}
