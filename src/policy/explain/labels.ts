import { allowsLabels, deniesLabels, type NameList, type Target, targetId } from '../reach.js';
import type { HeldRole, TargetKind } from '../role.js';
import { clauseMatches, type Selector, selects } from '../selector.js';
import type { Subject } from '../subject.js';
import { type Labels, labelOf } from '../values.js';
import { entryFor, type FieldPath, type Finding, finding, listed, templateFindings } from './explanation.js';

export const NAME_FIELDS = { logins: 'logins', dbUsers: 'db_users', dbNames: 'db_names' } as const;

/** One role, asked about one target. */
export interface Case {
  subject: Subject;
  role: HeldRole;
  kind: TargetKind;
  target: Target;
}

export interface Miss {
  path: FieldPath;
  text: string;
}

export function describeSelector({ everything, clauses }: Selector): string {
  return everything ? "'*': '*'" : clauses.map(({ key, patterns }) => `${key}: ${listed(patterns)}`).join('; ');
}

export function selectorMiss(selector: Selector, labels: Labels, path: FieldPath): Miss {
  const failed = selector.clauses.filter((clause) => !clauseMatches(clause, labels));
  const reasons = failed.map(({ key, patterns }) => {
    const value = labelOf(labels, key);
    return `${key} must match ${listed(patterns)} and ${value === undefined ? 'is missing' : `is "${value}"`}`;
  });
  return { path: failed[0] ? [...path, failed[0].key] : path, text: reasons.join('; ') || 'its selector is empty' };
}

/** Why the role's `allow` does not match the target's labels. Undefined when it does. */
export function labelMiss({ subject, role, kind, target }: Case): Miss | undefined {
  const field = `${kind}_labels` as const;
  const labels = target.metadata.labels ?? {};
  const { selector, expression } = role.allow[kind];
  if (role.limitedTo && !role.limitedTo.has(targetId(kind, target.metadata.name))) {
    return { path: ['allow', field], text: `it is held only for ${listed(role.limitedTo)}` };
  }
  if (allowsLabels(role.allow[kind], { labels, user: subject }) === true) return undefined;
  if (selector && !selects(selector, labels)) return selectorMiss(selector, labels, ['allow', field]);
  if (!expression) return { path: ['allow'], text: `it has no ${field}` };
  const written = role.allow.source[`${field}_expression`]?.trim();
  return { path: ['allow', `${field}_expression`], text: `${written} does not hold` };
}

/** What the role's labels deny, and what cannot be evaluated, which denies too. */
export function labelDenials({ subject, role, kind, target }: Case): Finding[] {
  const field = `${kind}_labels` as const;
  const facts = { labels: target.metadata.labels ?? {}, user: subject };
  const { selector } = role.deny[kind];
  const denied = deniesLabels(role.deny[kind], facts);
  const bySelector =
    selector && (selector.error !== undefined || selects(selector, facts.labels)) ? selector : undefined;
  const path = ['deny', bySelector ? field : `${field}_expression`];
  const written = bySelector ? describeSelector(bySelector) : role.deny.source[`${field}_expression`]?.trim();
  if (denied === true) return [finding('deny', role, path, `denies the labels: ${written}`)];
  if (denied) return [finding('deny', role, path, `cannot be evaluated: ${denied.message}`)];
  if (role.limitedTo && !role.limitedTo.has(targetId(kind, target.metadata.name))) return [];
  const allowed = allowsLabels(role.allow[kind], facts);
  if (typeof allowed === 'boolean') return [];
  return [finding('deny', role, ['allow', `${field}_expression`], `cannot be evaluated: ${allowed.message}`)];
}

export function nameDenials({ subject, role }: Case, list: NameList, name: string): Finding[] {
  const field = NAME_FIELDS[list];
  const { error, all, names } = role.deny[list];
  if (error !== undefined) return [finding('deny', role, ['deny', field], `cannot be evaluated: ${error}`)];
  if (!all && !names.has(name)) return [];
  const path = entryFor(['deny', field], role.deny.source[field] ?? [], subject.traits, name);
  return [finding('deny', role, path, `denies ${name}, whatever the labels`)];
}

export function nameMiss({ role }: Case, list: NameList, name: string): Miss | undefined {
  const { all, names } = role.allow[list];
  if (all || names.has(name)) return undefined;
  return {
    path: ['allow', NAME_FIELDS[list]],
    text: `its ${NAME_FIELDS[list]} are ${listed(names, 'empty')}, not ${name}`,
  };
}

export function templatesOf({ subject, role, kind }: Case, lists: readonly NameList[]): Finding[] {
  return (['allow', 'deny'] as const).flatMap((side) => {
    const { source } = role[side];
    const labels = Object.entries(source[`${kind}_labels`] ?? {});
    return [
      ...lists.flatMap((list) =>
        templateFindings(role, [side, NAME_FIELDS[list]], source[NAME_FIELDS[list]] ?? [], subject.traits),
      ),
      ...labels.flatMap(([key, values]) =>
        templateFindings(role, [side, `${kind}_labels`, key], values, subject.traits),
      ),
    ];
  });
}

/** `checks` has one entry for each thing that the role must allow. It nearly allows when it passes some of them. */
export function allowFindings(role: HeldRole, checks: readonly (Miss | undefined)[], allowed: Miss): Finding[] {
  const misses = checks.filter((miss) => miss !== undefined);
  const [first] = misses;
  if (!first) return [finding('allow', role, allowed.path, allowed.text)];
  if (misses.length === checks.length) return [];
  return [finding('near', role, first.path, `would allow it, but ${misses.map(({ text }) => text).join(', and ')}`)];
}
