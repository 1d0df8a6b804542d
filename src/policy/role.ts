import type { JoinMode } from '../../session/permit.js';
import type { RoleConditions, RoleOptions, RoleResource } from '../resources/kinds/role.js';
import { expandNames, isUsableLogin, type Names } from './expansion.js';
import { compileOptional, type Predicate } from './expression/compile.js';
import {
  joinFilterScope,
  type LabelFacts,
  labelScope,
  type ReviewerFacts,
  type RuleFacts,
  reviewerScope,
  ruleScope,
} from './expression/scopes.js';
import { anyOf, compileGlob, type Test } from './pattern.js';
import { roleTest } from './role-matcher.js';
import { expandSelector, plainSelector, type Selector, type SelectorSource } from './selector.js';
import type { Person, Traits } from './values.js';

export type TargetKind = 'node' | 'db';

export interface LabelCondition {
  selector: Selector | undefined;
  expression: Predicate<LabelFacts> | undefined;
}

export interface Rule {
  resources: readonly string[];
  verbs: readonly string[];
  where: Predicate<RuleFacts> | undefined;
}

export interface ObjectPermission {
  match: Selector;
  /** Upper case, without padding. */
  privileges: readonly string[];
}

export interface JoinRight {
  ownerRoles: Test;
  kinds: readonly string[];
  modes: readonly JoinMode[];
}

export interface JoinRequirement {
  name: string;
  filterSource: string;
  filter: Predicate<Person> | undefined;
  kinds: readonly string[];
  modes: readonly JoinMode[];
  count: number;
  pauses: boolean;
}

/** The parts of `allow` or `deny` that are the same for every holder. */
interface FixedConditions {
  nodeExpression: Predicate<LabelFacts> | undefined;
  dbExpression: Predicate<LabelFacts> | undefined;
  rules: readonly Rule[];
  permissions: readonly ObjectPermission[];
  joins: readonly JoinRight[];
  requirements: readonly JoinRequirement[];
  searchAs: Test;
  reviewWhere: Predicate<ReviewerFacts> | undefined;
}

export interface Conditions extends FixedConditions {
  source: RoleConditions;
  node: LabelCondition;
  db: LabelCondition;
  logins: Names;
  dbUsers: Names;
  dbNames: Names;
  dbRoles: Names;
  hostGroups: Names;
  hostSudoers: Names;
  requestable: Test;
  reviewable: Test;
}

export interface Role {
  name: string;
  resource: RoleResource;
  allow: FixedConditions;
  deny: FixedConditions;
}

/** A role with its templates expanded for one person. */
export interface HeldRole extends Role {
  options: RoleOptions;
  allow: Conditions;
  deny: Conditions;
  /** When it is held through a request for resources: the only targets that it allows, as `node/web-1`. */
  limitedTo: ReadonlySet<string> | undefined;
}

export const normalPrivilege = (written: string): string => written.trim().toUpperCase();

function compileConditions(source: RoleConditions = {}): FixedConditions {
  return {
    nodeExpression: compileOptional(source.node_labels_expression, labelScope),
    dbExpression: compileOptional(source.db_labels_expression, labelScope),
    rules: (source.rules ?? []).map((rule) => ({ ...rule, where: compileOptional(rule.where, ruleScope) })),
    permissions: (source.db_permissions ?? []).map(({ match, permissions }) => ({
      match: plainSelector(match ?? {}),
      privileges: permissions.map(normalPrivilege),
    })),
    joins: (source.join_sessions ?? []).map(({ roles = [], kinds, modes }) => ({
      ownerRoles: anyOf(roles.map(compileGlob)),
      kinds,
      modes,
    })),
    requirements: (source.require_session_join ?? []).map((policy) => ({
      name: policy.name ?? '',
      filterSource: policy.filter?.trim() ?? '',
      filter: compileOptional(policy.filter, joinFilterScope),
      kinds: policy.kinds,
      modes: policy.modes,
      count: policy.count ?? 1,
      pauses: policy.on_leave === 'pause',
    })),
    searchAs: roleTest({ roles: source.request?.search_as_roles }, {}),
    reviewWhere: compileOptional(source.review_requests?.where, reviewerScope),
  };
}

/** The resource must have passed its schema, which refuses whatever does not compile. */
export function compileRole(resource: RoleResource): Role {
  const { allow, deny } = resource.spec ?? {};
  return { name: resource.metadata.name, resource, allow: compileConditions(allow), deny: compileConditions(deny) };
}

function expandConditions(fixed: FixedConditions, source: RoleConditions, traits: Traits, allow: boolean): Conditions {
  const selector = (written?: SelectorSource): Selector | undefined => written && expandSelector(written, traits);
  // A `*` that a trait supplies must not do what a written one is refused for.
  const isName = (name: string): boolean => name !== '' && !(allow && name === '*');
  const isLine = (line: string): boolean => isName(line) && !/[\r\n\0]/.test(line);
  return {
    ...fixed,
    source,
    node: { selector: selector(source.node_labels), expression: fixed.nodeExpression },
    db: { selector: selector(source.db_labels), expression: fixed.dbExpression },
    logins: expandNames(source.logins, traits, (login) => isName(login) && isUsableLogin(login)),
    dbUsers: expandNames(source.db_users, traits),
    dbNames: expandNames(source.db_names, traits),
    dbRoles: expandNames(source.db_roles, traits, isName),
    hostGroups: expandNames(source.host_groups, traits, isLine),
    hostSudoers: expandNames(source.host_sudoers, traits, isLine),
    requestable: roleTest(source.request, traits),
    reviewable: roleTest(source.review_requests, traits),
  };
}

const EVERYTHING: SelectorSource = { '*': ['*'] };

function withVersionDefaults({ version, spec }: RoleResource): RoleConditions {
  const allow = spec?.allow ?? {};
  if (version !== 'v3') return allow;
  const nodeDefault = allow.logins?.length ? EVERYTHING : undefined;
  return { ...allow, node_labels: allow.node_labels ?? nodeDefault, db_labels: allow.db_labels ?? EVERYTHING };
}

export function holdRole(role: Role, traits: Traits, limitedTo?: ReadonlySet<string>): HeldRole {
  const { name, resource } = role;
  return {
    name,
    resource,
    options: resource.spec?.options ?? {},
    allow: expandConditions(role.allow, withVersionDefaults(resource), traits, true),
    deny: expandConditions(role.deny, resource.spec?.deny ?? {}, traits, false),
    limitedTo,
  };
}
