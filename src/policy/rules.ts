import { attempt } from './errors.js';
import type { RuleContext } from './expression/scopes.js';
import type { Rule } from './role.js';
import type { Subject } from './subject.js';

export type { RuleContext, RuleResource, RuleSession } from './expression/scopes.js';

/** `read` includes secrets, and so covers `readnosecrets`. */
export type Verb = 'list' | 'read' | 'readnosecrets' | 'create' | 'update' | 'delete' | 'rotate';

/** Other names by which Teleport's rules cover a kind. */
const ALSO_COVERED_BY: ReadonlyMap<string, string> = new Map([
  ['oidc', 'auth_connector'],
  ['session_tracker', 'ssh_session'],
]);

function names(rule: Rule, kind: string, verb: Verb): boolean {
  const coversKind = (name: string): boolean => name === '*' || name === kind || name === ALSO_COVERED_BY.get(kind);
  const coversVerb = (name: string): boolean =>
    name === '*' || name === verb || (name === 'read' && verb === 'readnosecrets');
  return rule.resources.some(coversKind) && rule.verbs.some(coversVerb);
}

function rulesAbout({ roles }: Subject, kind: string, verb: Verb): { allow: Rule[]; deny: Rule[] } {
  const relevant = (rule: Rule): boolean => names(rule, kind, verb);
  return {
    // A role that is held only for some resources opens those, and nothing else.
    allow: roles.flatMap((role) => (role.limitedTo ? [] : role.allow.rules.filter(relevant))),
    deny: roles.flatMap((role) => role.deny.rules.filter(relevant)),
  };
}

/** Prepares one question, to ask of each row. A `where` that cannot be evaluated denies, and never allows. */
export function ruleFilter(subject: Subject, kind: string, verb: Verb): (context?: RuleContext) => boolean {
  const { allow, deny } = rulesAbout(subject, kind, verb);
  return (context = {}) => {
    const holds = ({ where }: Rule): unknown => (where ? attempt(() => where({ ...context, user: subject })) : true);
    return deny.every((rule) => holds(rule) === false) && allow.some((rule) => holds(rule) === true);
  };
}

export function rulesAllow(subject: Subject, kind: string, verb: Verb, context?: RuleContext): boolean {
  return ruleFilter(subject, kind, verb)(context);
}

/** Whether the verb could be allowed on some row. A listing is refused when not, and otherwise filtered. */
export function rulesMayAllow(subject: Subject, kind: string, verb: Verb): boolean {
  const { allow, deny } = rulesAbout(subject, kind, verb);
  return allow.length > 0 && deny.every((rule) => rule.where !== undefined);
}
