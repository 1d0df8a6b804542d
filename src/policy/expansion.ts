import { attempt, EvaluationError } from './errors.js';
import { memo } from './memo.js';
import { compileTemplate, isTemplate } from './template.js';
import type { Traits } from './values.js';

export interface Expansion {
  values: readonly string[];
  /** Why a value was dropped. A missing trait is no error. */
  error: string | undefined;
}

/** A list of logins, database users or the like, after its templates were expanded. */
export interface Names {
  names: ReadonlySet<string>;
  /** It holds a lone `*`. */
  all: boolean;
  error: string | undefined;
}

const MOST_CACHED_TEMPLATES = 5000;
const templateOf = memo(MOST_CACHED_TEMPLATES, compileTemplate);

export function expand(sources: readonly string[], traits: Traits): Expansion {
  let error: string | undefined;
  const values = sources.flatMap((source) => {
    const result = isTemplate(source) ? attempt(() => templateOf(source)(traits)) : [source];
    if (!(result instanceof EvaluationError)) return result;
    error ??= result.message;
    return [];
  });
  return { values, error };
}

const NO_NAMES: Names = { names: new Set(), all: false, error: undefined };

export function expandNames(
  sources: readonly string[] | undefined,
  traits: Traits,
  usable: (name: string) => boolean = Boolean,
): Names {
  if (!sources?.length) return NO_NAMES;
  const { values, error } = expand(sources, traits);
  const names = new Set(values.filter(usable));
  return { names, all: names.has('*'), error };
}

export function covers({ names, all }: Names, name: string): boolean {
  return all || names.has(name);
}

/** For a list under `deny`, where an error denies everything. */
export function bars(denied: Names, name: string): boolean {
  return denied.error !== undefined || covers(denied, name);
}

const LONGEST_LOGIN_BYTES = 32;

export function isUsableLogin(login: string): boolean {
  return login !== '' && !/^-|[:/\s\p{Cc}]/u.test(login) && Buffer.byteLength(login) <= LONGEST_LOGIN_BYTES;
}
