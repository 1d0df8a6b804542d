import { attempt, EvaluationError } from './errors.js';
import type { Names } from './expansion.js';
import type { LabelFacts } from './expression/scopes.js';
import type { HeldRole, LabelCondition, TargetKind } from './role.js';
import { selects } from './selector.js';
import type { Subject } from './subject.js';
import type { Labels } from './values.js';

/** A `node` or `db` resource, or one that is only imagined. */
export interface Target {
  metadata: { name: string; labels?: Labels | undefined };
}

export type DenialCode =
  | 'not_requested'
  | 'denied_by_labels'
  | 'denied_login'
  | 'denied_db_user'
  | 'denied_db_name'
  | 'evaluation_error'
  | 'labels_not_allowed'
  | 'login_not_allowed'
  | 'db_user_not_allowed'
  | 'db_name_not_allowed'
  | 'db_admin_user'
  | 'db_user_not_own_name'
  | 'db_no_admin_user'
  | 'db_roles_and_permissions';

export interface Denial {
  allowed: false;
  code: DenialCode;
  /** The full reason, for the audit log and `explain`. Show it to the person only if they can see the target. */
  reason: string;
}

export function denial(code: DenialCode, reason: string): Denial {
  return { allowed: false, code, reason };
}

export function failure(role: HeldRole, field: string, error: string): Denial {
  return denial('evaluation_error', `Role ${role.name}: ${field} cannot be evaluated: ${error}.`);
}

export const targetId = (kind: TargetKind, name: string): string => `${kind}/${name}`;

/** Under `allow`, the selector and the expression must both hold, of those that are there. */
export function allowsLabels({ selector, expression }: LabelCondition, facts: LabelFacts): boolean | EvaluationError {
  if (selector && !selects(selector, facts.labels)) return false;
  return expression ? attempt(() => expression(facts)) : selector !== undefined;
}

/** Under `deny`, either is enough. */
export function deniesLabels({ selector, expression }: LabelCondition, facts: LabelFacts): boolean | EvaluationError {
  if (selector?.error !== undefined) return new EvaluationError(selector.error);
  if (selector && selects(selector, facts.labels)) return true;
  return expression ? attempt(() => expression(facts)) : false;
}

/** The roles whose labels match a target, of which there is at least one; or why it is out of reach altogether. */
export function reach(subject: Subject, kind: TargetKind, { metadata }: Target): HeldRole[] | Denial {
  if (subject.only && !subject.only.has(targetId(kind, metadata.name))) {
    return denial('not_requested', 'The assumed access request reaches only the resources that it names.');
  }
  const facts = { labels: metadata.labels ?? {}, user: subject };
  const matching: HeldRole[] = [];
  for (const role of subject.roles) {
    const denied = deniesLabels(kind === 'node' ? role.deny.node : role.deny.db, facts);
    if (denied === true) return denial('denied_by_labels', `Role ${role.name} denies its labels.`);
    if (denied) return failure(role, `deny.${kind}_labels`, denied.message);
    if (role.limitedTo && !role.limitedTo.has(targetId(kind, metadata.name))) continue;
    const allowed = allowsLabels(kind === 'node' ? role.allow.node : role.allow.db, facts);
    if (allowed === true) matching.push(role);
    else if (allowed) return failure(role, `allow.${kind}_labels_expression`, allowed.message);
  }
  return matching.length > 0 ? matching : denial('labels_not_allowed', 'No role allows its labels.');
}

const DENIED_NAMES = {
  logins: { field: 'deny.logins', code: 'denied_login', noun: 'login' },
  dbUsers: { field: 'deny.db_users', code: 'denied_db_user', noun: 'database user' },
  dbNames: { field: 'deny.db_names', code: 'denied_db_name', noun: 'database name' },
} as const;

export type NameList = keyof typeof DENIED_NAMES;

/** A denied name is denied on every target, whatever the labels beside it. */
export function deniedName(subject: Subject, list: NameList, name: string): Denial | undefined {
  const { field, code, noun } = DENIED_NAMES[list];
  for (const role of subject.roles) {
    const denied: Names = role.deny[list];
    if (denied.error !== undefined) return failure(role, field, denied.error);
    if (denied.all || denied.names.has(name)) return denial(code, `Role ${role.name} denies the ${noun} ${name}.`);
  }
  return undefined;
}

const survivors = new WeakMap<Names, readonly string[]>();

/** The names in a list of `roles` that no role of the subject denies, sorted. */
export function usableNames(subject: Subject, roles: readonly HeldRole[], list: NameList): string[] {
  const usable = new Set<string>();
  for (const role of roles) {
    // A held role belongs to one subject, so what its denies leave is worked out once for a whole listing.
    const allowed = role.allow[list];
    const names = survivors.get(allowed) ?? [...allowed.names].filter((name) => !deniedName(subject, list, name));
    survivors.set(allowed, names);
    for (const name of names) usable.add(name);
  }
  return [...usable].sort();
}
