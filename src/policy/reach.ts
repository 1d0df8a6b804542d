import { attempt, EvaluationError } from './errors.js';
import type { Names } from './expansion.js';
import type { LabelFacts } from './expression/scopes.js';
import type { HeldRole, LabelCondition, TargetKind } from './role.js';
import { selects } from './selector.js';
import type { Subject } from './subject.js';
import { type Labels, sortedSet } from './values.js';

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
  return expression ? attempt(expression, facts) : selector !== undefined;
}

/** Under `deny`, either is enough. */
export function deniesLabels({ selector, expression }: LabelCondition, facts: LabelFacts): boolean | EvaluationError {
  if (selector?.error !== undefined) return new EvaluationError(selector.error);
  if (selector && selects(selector, facts.labels)) return true;
  return expression ? attempt(expression, facts) : false;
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

/** A subject's names of one kind that no role denies, sorted, and for each role the places of its own among them. */
interface NameIndex {
  names: readonly string[];
  places: ReadonlyMap<HeldRole, readonly number[]>;
}

/** Worked out once for a subject, since a listing asks about every target. */
const indexes = new WeakMap<Subject, Partial<Record<NameList, NameIndex>>>();

function indexNames(subject: Subject, list: NameList): NameIndex {
  const allowed = sortedSet(subject.roles.flatMap((role) => [...role.allow[list].names]));
  const names = allowed.filter((name) => !deniedName(subject, list, name));
  const placeOf = new Map(names.map((name, place) => [name, place]));
  const placesOf = (role: HeldRole): number[] => [...role.allow[list].names].flatMap((name) => placeOf.get(name) ?? []);
  return { names, places: new Map(subject.roles.map((role) => [role, placesOf(role)])) };
}

/** The names in a list of some of the subject's roles that none of its roles denies, sorted. */
export function usableNames(subject: Subject, roles: readonly HeldRole[], list: NameList): string[] {
  const known = indexes.get(subject) ?? {};
  const index = known[list] ?? indexNames(subject, list);
  if (!known[list]) indexes.set(subject, { ...known, [list]: index });
  const isUsable = new Array<boolean>(index.names.length).fill(false);
  for (const role of roles) for (const place of index.places.get(role) ?? []) isUsable[place] = true;
  return index.names.filter((_name, place) => isUsable[place]);
}
