import { attempt, EvaluationError, ExpressionError, locating } from './errors.js';
import {
  anyOf,
  capturingRegex,
  compilePattern,
  compileRegex,
  fromCaptures,
  referencesOf,
  type Test,
} from './pattern.js';
import { interpolationOf } from './template.js';
import { sortedSet, type Traits, traitOf } from './values.js';

export interface ClaimMapping {
  claim: string;
  value: string;
  roles: readonly string[];
}

/** A literal, a glob, `^regex$`, or `{{regexp.match("…")}}` or its opposite with optional text around it. */
export function compileRoleMatcher(source: string): Test {
  const found = interpolationOf(source);
  if (!found) return compilePattern(source);
  const { prefix, syntax, suffix } = found;
  const isMatcher = syntax.type === 'call' && ['regexp.match', 'regexp.not_match'].includes(syntax.name);
  const [pattern, extra] = isMatcher ? syntax.args : [];
  if (!isMatcher || pattern?.type !== 'string' || extra) {
    const hint = 'To derive role names from traits, use claims_to_roles.';
    throw new ExpressionError('Only regexp.match("…") and regexp.not_match("…") can stand here.', syntax.at, hint);
  }
  const regex = locating(pattern.at, () => compileRegex(pattern.value));
  const wanted = syntax.name === 'regexp.match';
  return (name) =>
    name.length >= prefix.length + suffix.length &&
    name.startsWith(prefix) &&
    name.endsWith(suffix) &&
    regex.test(name.slice(prefix.length, name.length - suffix.length)) === wanted;
}

export const hasSubstitution = (role: string): boolean => referencesOf(role).length > 0;

/** For each role of a mapping whose claim matches: the entry as written, and the name that it gives. */
function mapped(mappings: readonly ClaimMapping[], traits: Traits): { written: string; name: string }[] {
  return mappings.flatMap(({ claim, value, roles }) => {
    const regex = capturingRegex(value);
    return traitOf(traits, claim).flatMap((held) =>
      roles.flatMap((written) => {
        const name = attempt(() => fromCaptures(regex, held, written));
        // A result that is too long to make is also too long to name a role.
        return !name || name instanceof EvaluationError ? [] : [{ written, name }];
      }),
    );
  });
}

/** The role names that `claims_to_roles` of a sign-on connector gives. They may name roles that do not exist. */
export function rolesFromClaims(mappings: readonly ClaimMapping[], traits: Traits): string[] {
  return sortedSet(mapped(mappings, traits).map(({ name }) => name));
}

/** What a `request` or `review_requests` block names. A substituted name is a literal, so a claim is never a pattern. */
export function roleTest(
  block: { roles?: readonly string[] | undefined; claims_to_roles?: readonly ClaimMapping[] | undefined } | undefined,
  traits: Traits,
): Test {
  const fromClaims = mapped(block?.claims_to_roles ?? [], traits);
  const literals = new Set(fromClaims.filter(({ written }) => hasSubstitution(written)).map(({ name }) => name));
  const matchers = fromClaims.map(({ written }) => written).filter((written) => !hasSubstitution(written));
  const matches = anyOf(sortedSet([...(block?.roles ?? []), ...matchers]).map(compileRoleMatcher));
  return (name) => literals.has(name) || matches(name);
}
