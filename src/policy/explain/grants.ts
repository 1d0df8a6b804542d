import type { DatabaseObject } from '../../../proxy/target.js';
import { type Database, decideDatabase, provisionedBy, provisioningMode, provisioningObstacle } from '../database.js';
import { objectAccess, PRIVILEGES } from '../grants.js';
import { type ImportRule, rulesFor } from '../import-rule.js';
import { deniedName, reach } from '../reach.js';
import type { HeldRole } from '../role.js';
import { clauseMatches, selects } from '../selector.js';
import type { Subject } from '../subject.js';
import type { Labels } from '../values.js';
import { type Explanation, type Finding, finding, listed } from './explanation.js';
import { describeSelector, labelDenials, labelMiss, nameDenials, selectorMiss } from './labels.js';

/** `schema.name` → privileges. An object with none is left out. */
export type Grants = Record<string, readonly string[]>;

export interface GrantsQuestion {
  db: Database;
  databaseName: string;
  objects: readonly DatabaseObject[];
  rules: readonly ImportRule[];
}

const idOf = ({ schema, name }: DatabaseObject): string => `${schema}.${name}`;

function objectFindings(role: HeldRole, supplies: boolean, object: DatabaseObject, labels: Labels): Finding[] {
  const denies = role.deny.permissions.flatMap(({ match, privileges }, index) => {
    if (!selects(match, labels)) return [];
    const text = `takes ${listed(privileges)} from ${idOf(object)} (${describeSelector(match)})`;
    return finding('deny', role, ['deny', 'db_permissions', index], text);
  });
  const allows = (supplies ? role.allow.permissions : []).flatMap(({ match, privileges }, index) => {
    const path = ['allow', 'db_permissions', index];
    if (selects(match, labels)) {
      const fitting = privileges.filter((privilege) => PRIVILEGES[object.kind].includes(privilege));
      if (fitting.length > 0) return finding('allow', role, path, `gives ${listed(fitting)} on ${idOf(object)}`);
      return finding(
        'near',
        role,
        path,
        `matches ${idOf(object)}, but a ${object.kind} takes none of ${listed(privileges)}`,
      );
    }
    if (match.clauses.filter((clause) => !clauseMatches(clause, labels)).length !== 1) return [];
    const miss = selectorMiss(match, labels, [...path, 'match']);
    return finding('near', role, miss.path, `would give ${listed(privileges)} on ${idOf(object)}, but ${miss.text}`);
  });
  return [...denies, ...allows];
}

/** Why a role's `db_permissions` count for nothing on this database. */
function idleFindings(subject: Subject, role: HeldRole, db: Database): Finding[] {
  if (role.allow.permissions.length === 0) return [];
  const miss = labelMiss({ subject, role, kind: 'db', target: db });
  if (miss) return [finding('near', role, miss.path, `its db_permissions do not count here: ${miss.text}`)];
  if (provisioningMode(role) !== 'off') return [];
  return [
    finding('near', role, ['allow', 'db_permissions'], 'these do not count, since the role does not provision users'),
  ];
}

export function explainGrants(subject: Subject, question: GrantsQuestion): Explanation<Grants> {
  const { db, databaseName, objects, rules } = question;
  const findings = subject.roles.flatMap((role) => {
    const one = { subject, role, kind: 'db', target: db } as const;
    return [...labelDenials(one), ...nameDenials(one, 'dbNames', databaseName), ...idleFindings(subject, role, db)];
  });
  const matching = reach(subject, 'db', db);
  const provisioned = Array.isArray(matching) ? provisionedBy(subject, matching) : undefined;
  const denial = Array.isArray(matching)
    ? (deniedName(subject, 'dbNames', databaseName) ?? (provisioned && provisioningObstacle(subject, db, provisioned)))
    : matching;
  if (denial || !provisioned) {
    const summary = denial?.reason ?? 'No role that matches this database provisions users, so nothing is granted.';
    return { answer: {}, allowed: false, code: denial?.code, summary, findings, terms: [] };
  }

  const accessTo = objectAccess(subject, provisioned, { rules, db, databaseName });
  const ruleNames = rulesFor(rules, db).map(({ resource }) => resource.metadata.name);
  const terms: Explanation<Grants>['terms'] = [['import rules', listed(ruleNames, 'none match this database')]];
  const connection = decideDatabase(subject, db, subject.name, databaseName);
  if (!connection.allowed) terms.push(['connection', `refused. ${connection.reason}`]);
  const granted = new Map<string, readonly string[]>();
  for (const object of objects) {
    const { labels, privileges = [] } = accessTo(object) ?? {};
    const written = Object.entries(labels ?? {}).map(([key, value]) => `${key}=${value}`);
    terms.push([
      `${object.kind} ${idOf(object)}`,
      labels ? `${listed(privileges)} (labels: ${listed(written)})` : 'not imported',
    ]);
    if (!labels) continue;
    if (privileges.length > 0) granted.set(idOf(object), [...(granted.get(idOf(object)) ?? []), ...privileges]);
    for (const role of subject.roles)
      findings.push(...objectFindings(role, provisioned.roles.includes(role), object, labels));
  }
  const summary = `${subject.name} gets privileges on ${granted.size} of ${objects.length} objects.`;
  return { answer: Object.fromEntries(granted), allowed: granted.size > 0, summary, findings, terms };
}
