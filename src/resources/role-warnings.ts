import { provisioningMode } from '../policy/database.js';
import { isUsableLogin } from '../policy/expansion.js';
import { nodesOf } from '../policy/expression/compile.js';
import { parse } from '../policy/expression/parser.js';
import { ruleScope, SESSION_PREFIXES } from '../policy/expression/scopes.js';
import { ALL_PRIVILEGES } from '../policy/grants.js';
import { normalPrivilege } from '../policy/role.js';
import { chooseFrom, didYouMean } from '../policy/suggest.js';
import { isTemplate } from '../policy/template.js';
import { type RoleConditions, type RoleResource, UNUSED_CONDITIONS } from './kinds/role.js';
import type { Path, Remark } from './problem.js';
import { KINDS } from './resource.js';
import { patternWarnings, strayWarnings, stringsIn, templateWarnings, unused } from './text-warnings.js';

type Side = 'allow' | 'deny';

const UNUSED_OPTIONS = [
  ['cert_format'],
  ['create_desktop_user'],
  ['create_host_user_default_shell'],
  ['desktop_clipboard'],
  ['desktop_directory_sharing'],
  ['idp'],
  ['max_kubernetes_connections'],
  ['record_session', 'desktop'],
];

const UNUSED_UNDER_DENY = [
  ['require_session_join'],
  ['request', 'max_duration'],
  ['request', 'reason'],
  ['request', 'suggested_reviewers'],
];

const VERBS = ['list', 'read', 'readnosecrets', 'create', 'update', 'delete', 'rotate', 'use', 'enroll', '*'];
const RULE_KINDS = [...KINDS, 'access_request', 'event', 'session', 'session_tracker'];

function* selectorWarnings(block: RoleConditions, at: Path, side: Side): Generator<Remark> {
  for (const kind of ['node', 'db'] as const) {
    const selector = block[`${kind}_labels`];
    if (!selector) continue;
    const path = [...at, `${kind}_labels`];
    const keys = Object.keys(selector);
    yield* patternWarnings(selector, path);
    if (keys.length === 0 && side === 'allow' && block[`${kind}_labels_expression`]) {
      yield { path, message: 'An empty selector matches nothing, whatever the expression says.', hint: 'Remove it.' };
    }
    if (selector['*']?.includes('*') && keys.length > 1) {
      yield { path, message: "'*': '*' matches everything, so the other keys are not looked at." };
    }
    for (const [key, values] of Object.entries(selector)) {
      if (values.length === 0) yield { path: [...path, key], message: 'With no value, this selector matches nothing.' };
      if (key.includes('*') && !(key === '*' && values.includes('*'))) {
        yield { path: [...path, key], message: 'A key is never a pattern; this one is compared as written.' };
      }
    }
  }
}

function* plainTextWarnings(block: RoleConditions, at: Path): Generator<Remark> {
  const matches = (block.db_permissions ?? []).map(({ match }) => ({ match }));
  const { require_session_join, join_sessions } = block;
  for (const [path, value] of stringsIn({ db_permissions: matches, require_session_join, join_sessions }, at)) {
    if (isTemplate(value)) yield { path, message: 'A template is plain text here; it is not expanded.' };
  }
  yield* patternWarnings({ db_permissions: matches }, at);
  yield* strayWarnings({ db_permissions: matches }, at);
  for (const [index, { roles = [] }] of (join_sessions ?? []).entries()) {
    const path = [...at, 'join_sessions', index, 'roles'];
    if (roles.length === 0)
      yield { path, message: 'With no roles, this covers no session.', hint: "'*' is every role." };
    if (roles.some((role) => role.startsWith('^'))) yield { path, message: 'Only globs work here, not expressions.' };
  }
}

function* ruleWarnings({ rules = [] }: RoleConditions, at: Path): Generator<Remark> {
  for (const [index, rule] of rules.entries()) {
    const path = [...at, 'rules', index];
    yield* unused(rule, path, [['actions']]);
    for (const verb of rule.verbs.filter((one) => !VERBS.includes(one))) {
      yield {
        path: [...path, 'verbs'],
        message: `The verb ${verb} is never asked about.`,
        hint: didYouMean(verb, VERBS),
      };
    }
    for (const kind of rule.resources.filter((one) => RULE_KINDS.some((known) => `${known}s` === one))) {
      yield { path: [...path, 'resources'], message: `${kind} is not a kind.`, hint: didYouMean(kind, RULE_KINDS) };
    }
    for (const node of rule.where?.trim() ? nodesOf(parse(rule.where)) : []) {
      if (node.type !== 'name' || !SESSION_PREFIXES.includes(node.parts[0] ?? '')) continue;
      const name = node.parts.join('.');
      if (node.parts.length > 1 && ruleScope.variables.has(name)) continue;
      const message = `${name} is not known, so this rule cannot be evaluated: it denies, or does not allow.`;
      yield { path: [...path, 'where'], message, hint: didYouMean(name, ruleScope.variables.keys()) };
    }
  }
}

function* allowWarnings({ spec }: RoleResource, at: Path): Generator<Remark> {
  const { logins = [], db_permissions: permissions = [], db_roles: dbRoles = [], request } = spec?.allow ?? {};
  for (const [index, login] of logins.entries()) {
    if (isTemplate(login) || isUsableLogin(login)) continue;
    const hint = 'A login has 1 to 32 bytes, no colon, slash or space, and no dash at the start.';
    yield { path: [...at, 'logins', index], message: 'This login is dropped.', hint };
  }
  for (const [index, entry] of permissions.entries()) {
    for (const word of entry.permissions.filter((one) => !ALL_PRIVILEGES.includes(normalPrivilege(one)))) {
      const path = [...at, 'db_permissions', index, 'permissions'];
      yield { path, message: `${word} is never granted.`, hint: chooseFrom(word, ALL_PRIVILEGES) };
    }
  }
  const mode = provisioningMode({ options: spec?.options ?? {} });
  const path = [...at, 'db_permissions'];
  if (permissions.length > 0 && mode === 'off') {
    yield {
      path,
      message: 'These count only in a role that provisions users.',
      hint: 'Set create_db_user_mode: keep.',
    };
  } else if (permissions.length > 0 && dbRoles.length > 0) {
    yield { path, message: 'A connection is refused when both db_roles and db_permissions are in effect.' };
  }
  for (const [index, threshold] of (request?.thresholds ?? []).entries()) {
    for (const verb of (['approve', 'deny'] as const).filter((count) => !threshold[count])) {
      const message = `With no ${verb} count, this threshold never ${verb === 'deny' ? 'denies' : 'approves'}.`;
      yield { path: [...at, 'request', 'thresholds', index], message, hint: `Add ${verb}: 1 if it should.` };
    }
  }
}

function* denyWarnings(deny: RoleConditions, at: Path): Generator<Remark> {
  yield* unused(deny, at, UNUSED_UNDER_DENY);
  for (const field of (['db_permissions', 'db_roles'] as const).filter((one) => deny[one]?.length)) {
    const message =
      'This limits only what Chaperone grants. It cannot limit a shared account, the rights inside a granted ' +
      'database role, or a view or parent table that exposes a denied table.';
    yield { path: [...at, field], message };
  }
  const review = deny.review_requests;
  if (review?.where && !review.roles?.length && !review.claims_to_roles?.length) {
    yield { path: [...at, 'review_requests'], message: 'With no roles, this bars nobody.', hint: "Add roles: ['*']." };
  }
}

export function* roleWarnings(role: RoleResource): Generator<Remark> {
  const { options = {} } = role.spec ?? {};
  yield* unused(options, ['spec', 'options'], UNUSED_OPTIONS);
  const extensions = options.cert_extensions?.map(({ value }) => ({ value }));
  yield* templateWarnings(extensions, ['spec', 'options', 'cert_extensions']);
  if (options.enhanced_recording?.length) {
    const message = 'Not enforced: terminals are recorded, but system calls are not.';
    yield { path: ['spec', 'options', 'enhanced_recording'], message };
  }
  for (const side of ['allow', 'deny'] as const) {
    const block = role.spec?.[side] ?? {};
    const at = ['spec', side];
    const { logins, node_labels, db_labels, db_users, db_names, db_roles, host_groups, host_sudoers } = block;
    const { roles, search_as_roles, annotations } = block.request ?? {};
    const expanded = { logins, node_labels, db_labels, db_users, db_names, db_roles, host_groups, host_sudoers };
    yield* unused(block, at, [
      ...UNUSED_CONDITIONS.map((field) => [field]),
      ['request', 'kubernetes_resources'],
      ['review_requests', 'preview_as_roles'],
    ]);
    yield* templateWarnings({ ...expanded, request: { annotations } }, at);
    yield* patternWarnings(
      { request: { roles, search_as_roles }, review_requests: { roles: block.review_requests?.roles } },
      at,
    );
    yield* strayWarnings({ logins, node_labels, db_labels, db_users, db_names, db_roles, request: { roles } }, at);
    yield* selectorWarnings(block, at, side);
    yield* plainTextWarnings(block, at);
    yield* ruleWarnings(block, at);
    yield* side === 'allow' ? allowWarnings(role, at) : denyWarnings(block, at);
  }
}
