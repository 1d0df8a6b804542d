import type { z } from 'zod';
import { parse } from '../../policy/expression/parser.js';
import {
  joinFilterScope,
  labelScope,
  reviewerScope,
  ruleScope,
  thresholdScope,
} from '../../policy/expression/scopes.js';
import { ALL_PRIVILEGES } from '../../policy/grants.js';
import { normalPrivilege } from '../../policy/role.js';
import { chooseFrom } from '../../policy/suggest.js';
import { DAY, parseDuration } from '../duration.js';
import { choice, complain, count, dictionary, durationText, list, optionals, section, text, texts } from '../fields.js';
import { header, metadata } from './envelope.js';
import { claimMapping, compilable, pattern, patternOrTemplate, predicate, roleMatcher, template } from './language.js';
import { roleOptions } from './role-options.js';

export type { RoleOptions } from './role-options.js';

type Side = 'allow' | 'deny';

export const MAX_REQUEST_DURATION_MS = 14 * DAY;

function filled<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return list(item).refine((items) => items.length > 0, 'This list must not be empty.');
}

function withoutStar(item: z.ZodType<string>, side: Side, hint: string): z.ZodType<string> {
  return item.superRefine((written, context) => {
    if (side === 'allow' && written.trim() === '*') complain(context, { message: '`*` cannot be allowed here.', hint });
  });
}

function selector(
  side: Side,
  value: z.ZodType<string>,
  key?: z.ZodType<string>,
): z.ZodType<Record<string, readonly string[]>> {
  return dictionary(list(value), key).superRefine((labels, context) => {
    const values = labels['*'];
    if (side === 'deny' || !values || (values.length > 0 && values.every((one) => one === '*'))) return;
    complain(context, { path: ['*'], message: "The key '*' takes only the value '*'.", hint: 'Name the label.' });
  });
}

/** An unknown word under `allow` grants nothing and only warns. Under `deny` it would be a restriction in name only. */
function privilege(side: Side): z.ZodType<string> {
  return withoutStar(text, side, 'List the privileges: [SELECT, INSERT].').superRefine((written, context) => {
    const known = [...ALL_PRIVILEGES, '*'];
    if (side === 'allow' || known.includes(normalPrivilege(written))) return;
    complain(context, {
      message: `\`${written}\` is never granted, so it denies nothing.`,
      hint: chooseFrom(written, known),
    });
  });
}

const sessionKinds = filled(choice(['ssh', 'db', 'k8s', '*']));
const joinModes = filled(choice(['observer', 'moderator', 'peer']));

const joinRequirement = section({
  name: text.optional(),
  filter: predicate(joinFilterScope).optional(),
  kinds: sessionKinds,
  modes: joinModes,
  count: count.refine((people) => people !== 0, 'A count of 0 would require nobody. Use 1 or more.').optional(),
  on_leave: choice(['', 'terminate', 'pause']).optional(),
});

const joinRight = section({ name: text.optional(), roles: texts.optional(), kinds: sessionKinds, modes: joinModes });

const rule = section({
  resources: filled(text),
  verbs: filled(text),
  where: predicate(ruleScope).optional(),
  actions: texts.optional(),
});

const threshold = optionals({ name: text, filter: predicate(thresholdScope), approve: count, deny: count });

const maxDuration = durationText.refine(
  (written) => (parseDuration(written) ?? 0) <= MAX_REQUEST_DURATION_MS,
  'This may be at most 14d.',
);

const labelExpression = predicate(labelScope);
const templates = list(template);

/** Kinds of target that Chaperone does not serve. Each has `…_labels` and `…_labels_expression`. */
const UNSERVED_TARGETS = [
  'app',
  'cluster',
  'db_service',
  'group',
  'kubernetes',
  'windows_desktop',
  'linux_desktop',
  'workload_identity',
];

function unusedFields(side: Side): Record<string, z.ZodType> {
  const labels = UNSERVED_TARGETS.flatMap((target) => [
    [`${target}_labels`, selector(side, patternOrTemplate, template)],
    [`${target}_labels_expression`, labelExpression],
  ]);
  return {
    ...Object.fromEntries(labels),
    account_assignments: list(optionals({ account: text, permission_set: text })),
    aws_role_arns: templates,
    azure_identities: templates,
    desktop_groups: templates,
    gcp_service_accounts: templates,
    github_permissions: list(optionals({ orgs: templates })),
    impersonate: optionals({
      users: templates,
      roles: templates,
      where: compilable((where) => where.trim() && parse(where)),
    }),
    kubernetes_groups: templates,
    kubernetes_resources: list(optionals({ kind: text, api_group: text, namespace: text, name: text, verbs: texts })),
    kubernetes_users: templates,
    linux_desktop_logins: templates,
    mcp: optionals({ tools: texts }),
    namespaces: texts,
    spiffe: list(optionals({ path: text, dns_sans: texts, ip_sans: texts })),
    windows_desktop_logins: templates,
  };
}

export const UNUSED_CONDITIONS: readonly string[] = Object.keys(unusedFields('allow'));

function conditions(side: Side) {
  const thresholds = list(threshold).superRefine((written, context) => {
    if (side === 'allow' || written.length === 0) return;
    complain(context, { message: 'Thresholds cannot be under deny.', hint: 'Move them to allow.request.' });
  });
  const served = {
    logins: list(withoutStar(template, side, "List the logins, or use '{{internal.logins}}'.")),
    node_labels: selector(side, patternOrTemplate, template),
    node_labels_expression: labelExpression,
    host_groups: templates,
    host_sudoers: templates,
    db_labels: selector(side, patternOrTemplate, template),
    db_labels_expression: labelExpression,
    db_users: templates,
    db_names: templates,
    db_roles: list(withoutStar(template, side, 'List the database roles.')),
    db_permissions: list(section({ match: selector(side, pattern).optional(), permissions: filled(privilege(side)) })),
    rules: list(rule),
    require_session_join: list(joinRequirement),
    join_sessions: list(joinRight),
    request: optionals({
      roles: list(roleMatcher),
      search_as_roles: list(roleMatcher),
      claims_to_roles: list(claimMapping),
      annotations: dictionary(templates),
      thresholds,
      suggested_reviewers: texts,
      max_duration: maxDuration,
      reason: optionals({ mode: choice(['', 'optional', 'required']), prompt: text }),
      kubernetes_resources: list(optionals({ kind: text, api_group: text })),
    }),
    review_requests: optionals({
      roles: list(roleMatcher),
      claims_to_roles: list(claimMapping),
      where: predicate(reviewerScope),
      preview_as_roles: texts,
    }),
  };
  const all: typeof served = { ...served, ...unusedFields(side) };
  return optionals(all);
}

export const roleSchema = section({
  ...header('role', ['v3', 'v4', 'v5', 'v6', 'v7', 'v8']),
  metadata: metadata(),
  spec: optionals({ options: roleOptions, allow: conditions('allow'), deny: conditions('deny') }).optional(),
});

export type RoleResource = z.output<typeof roleSchema>;
export type RoleConditions = z.output<ReturnType<typeof conditions>>;
