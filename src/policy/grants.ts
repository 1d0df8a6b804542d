import { createHash } from 'node:crypto';
import type { DatabaseObject, ObjectAccess, Provisioning } from '../../proxy/target.js';
import type { DatabaseAccess, Provisioned } from './database.js';
import { type ImportRule, importer, rulesFor } from './import-rule.js';
import type { Target } from './reach.js';
import type { ObjectPermission } from './role.js';
import { selects } from './selector.js';
import type { Subject } from './subject.js';
import { type Labels, sortedSet } from './values.js';

/** Sorted. Only these words ever reach a GRANT statement. */
export const PRIVILEGES: Readonly<Record<DatabaseObject['kind'], readonly string[]>> = {
  table: ['DELETE', 'INSERT', 'REFERENCES', 'SELECT', 'TRIGGER', 'TRUNCATE', 'UPDATE'],
  view: ['DELETE', 'INSERT', 'SELECT', 'TRIGGER', 'UPDATE'],
  procedure: ['EXECUTE'],
};

export const ALL_PRIVILEGES: readonly string[] = sortedSet(Object.values(PRIVILEGES).flat());

interface Permissions {
  allow: readonly ObjectPermission[];
  deny: readonly ObjectPermission[];
}

function permissionsOf(subject: Subject, provisioned: Provisioned | undefined): Permissions {
  return {
    allow: provisioned?.roles.flatMap((role) => role.allow.permissions) ?? [],
    deny: subject.roles.flatMap((role) => role.deny.permissions),
  };
}

function privilegesOn({ allow, deny }: Permissions, kind: DatabaseObject['kind'], labels: Labels): string[] {
  const matching = (entries: readonly ObjectPermission[]): string[] =>
    entries.flatMap((entry) => (selects(entry.match, labels) ? entry.privileges : []));
  const [allowed, denied] = [matching(allow), matching(deny)];
  if (denied.includes('*')) return [];
  return PRIVILEGES[kind].filter((privilege) => allowed.includes(privilege) && !denied.includes(privilege));
}

/** The labels of each object of one Postgres database, and what the person gets on it. Undefined: not imported. */
export function objectAccess(
  subject: Subject,
  provisioned: Provisioned | undefined,
  place: { rules: readonly ImportRule[]; db: Target; databaseName: string },
): (object: DatabaseObject) => ObjectAccess | undefined {
  const labelsOf = importer(place.rules, place.db, place.databaseName);
  const permissions = permissionsOf(subject, provisioned);
  return (object) => {
    const labels = labelsOf(object);
    return labels && { labels, privileges: privilegesOn(permissions, object.kind, labels) };
  };
}

/** Everything that decides a provisioned account's privileges, in a form that does not depend on order or role names. */
export interface GrantBasis {
  dbRoles: readonly string[];
  /** One entry for each selector and privilege. */
  allow: readonly string[];
  deny: readonly string[];
  mappings: string;
}

export function grantBasis(
  subject: Subject,
  provisioned: Provisioned,
  db: Target,
  rules: readonly ImportRule[],
): GrantBasis {
  const { dbRoles, hasPermissions } = provisioned;
  if (!hasPermissions) return { dbRoles, allow: [], deny: [], mappings: '' };
  const entriesOf = ({ match, privileges }: ObjectPermission): string[] => {
    const clauses = sortedSet(match.clauses.map(({ key, patterns }) => JSON.stringify([key, sortedSet(patterns)])));
    return privileges.map((privilege) => JSON.stringify([clauses, privilege]));
  };
  const { allow, deny } = permissionsOf(subject, provisioned);
  return {
    dbRoles,
    allow: sortedSet(allow.flatMap(entriesOf)),
    deny: sortedSet(deny.flatMap(entriesOf)),
    mappings: JSON.stringify(rulesFor(rules, db).flatMap((rule) => rule.resource.spec.mappings ?? [])),
  };
}

/** True only when `after` surely gives all that `before` did, on any objects. Undefined is a shared account. */
export function keepsPrivileges(before: GrantBasis | undefined, after: GrantBasis | undefined): boolean {
  if (!before || !after) return before === after;
  const within = (some: readonly string[], all: readonly string[]): boolean => some.every((one) => all.includes(one));
  if (!within(before.dbRoles, after.dbRoles)) return false;
  if (before.allow.length === 0) return true;
  return within(before.allow, after.allow) && within(after.deny, before.deny) && before.mappings === after.mappings;
}

/** What a permit says about provisioning. Undefined for a shared account. */
export function provisioningFor(
  subject: Subject,
  { provisioned, databaseName }: DatabaseAccess,
  db: Target,
  rules: readonly ImportRule[],
): Provisioning | undefined {
  if (!provisioned) return undefined;
  return {
    mode: provisioned.mode,
    dbRoles: provisioned.dbRoles,
    accessTo: provisioned.hasPermissions ? objectAccess(subject, provisioned, { rules, db, databaseName }) : undefined,
    fingerprint: createHash('sha256')
      .update(JSON.stringify(grantBasis(subject, provisioned, db, rules)))
      .digest('hex'),
  };
}
