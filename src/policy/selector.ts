import { attempt, EvaluationError } from './errors.js';
import { expand } from './expansion.js';
import { anyOf, compilePattern, type Test } from './pattern.js';
import { type Labels, labelOf, type Traits } from './values.js';

/** A selector as it is written: each key with its alternatives. */
export type SelectorSource = Readonly<Record<string, readonly string[]>>;

export interface Clause {
  key: string;
  patterns: readonly string[];
  test: Test;
}

export interface Selector {
  /** It holds `'*': '*'`. */
  everything: boolean;
  clauses: readonly Clause[];
  /** Why a value was dropped. */
  error: string | undefined;
}

function selectorOf(entries: readonly (readonly [string, readonly string[]])[], earlier?: string): Selector {
  let error = earlier;
  const usable = (pattern: string): Test[] => {
    const test = attempt(() => compilePattern(pattern));
    if (!(test instanceof EvaluationError)) return [test];
    error ??= test.message;
    return [];
  };
  const clauses = entries.map(([key, patterns]) => ({ key, patterns, test: anyOf(patterns.flatMap(usable)) }));
  return { everything: clauses.some(({ key, patterns }) => key === '*' && patterns.includes('*')), clauses, error };
}

/** A selector in which a template is plain text. */
export function plainSelector(source: SelectorSource): Selector {
  return selectorOf(Object.entries(source));
}

export function expandSelector(source: SelectorSource, traits: Traits): Selector {
  let error: string | undefined;
  const entries = Object.entries(source).map(([writtenKey, writtenValues]) => {
    const keys = expand([writtenKey], traits);
    const values = expand(writtenValues, traits);
    error ??= keys.error ?? values.error;
    const [key] = keys.values;
    return key === undefined ? ([writtenKey, []] as const) : ([key, values.values] as const);
  });
  return selectorOf(entries, error);
}

export function clauseMatches({ key, test }: Clause, labels: Labels): boolean {
  const value = labelOf(labels, key);
  return value !== undefined && test(value);
}

export function selects({ everything, clauses }: Selector, labels: Labels): boolean {
  if (everything) return true;
  for (const clause of clauses) if (!clauseMatches(clause, labels)) return false;
  return clauses.length > 0;
}
