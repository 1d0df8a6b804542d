import { Refusal } from '../../session/refusal.js';
import { attempt, ExpressionError, pointAt } from './errors.js';
import { compileOptional, type Predicate } from './expression/compile.js';
import { type QueryFacts, queryScope, searchFinds } from './expression/scopes.js';
import type { Labels } from './values.js';

export interface Listable {
  metadata: { name: string; description?: string | undefined; labels?: Labels | undefined };
}

function compileQuery(query: string | undefined): Predicate<QueryFacts> | undefined {
  try {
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
