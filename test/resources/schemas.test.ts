import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { loadResources } from '../../src/resources/load.js';
import { errorsOf, formatProblem } from '../../src/resources/problem.js';
import { renderYaml } from '../../src/resources/render.js';
import { ANY, roleDocument } from '../support/policy.js';
import { property } from '../support/properties.js';

const load = (value) => loadResources(Buffer.from(typeof value === 'string' ? value : JSON.stringify(value)), 'f');
const said = (value, severity) =>
  load(value)
    .problems.filter((one) => one.severity === severity)
    .map(formatProblem)
    .join('\n');
const allow = (conditions) => ({ allow: conditions });
const joining = { kinds: ['ssh'], modes: ['moderator'] };
const requiring = (policy) => allow({ require_session_join: [{ ...joining, ...policy }] });
const granting = (permissions, match = ANY) => ({ db_permissions: [{ match, permissions }] });

describe('a role', () => {
  test.each([
    [allow({ node_lables: ANY }), /node_lables: Unknown field. Did you mean `node_labels`\?/],
    [allow({ db_roles: ['*'] }), /db_roles\[0\]: `\*` cannot be allowed/],
    [allow(granting([' * '])), /permissions\[0\]: `\*` cannot be allowed/],
    [allow(granting([])), /permissions: This list must not be empty/],
    [{ deny: granting(['SELCT']) }, /denies nothing. Did you mean `SELECT`/],
    [allow({ node_labels: { '*': 'prod' } }), /takes only the value '\*'/],
    [allow({ db_labels: { '*': ['*', 'x'] } }), /takes only the value '\*'/],
    [allow(granting(['SELECT'], { name: '^($' })), /Not a regular expression/],
    [allow({ rules: [{ verbs: ['read'] }] }), /resources: This field is required/],
    [allow({ rules: [{ resources: ['role'], verbs: [] }] }), /verbs: This list must not be empty/],
    [allow({ rules: [{ resources: ['role'], verbs: ['read'], where: 'usr.x' }] }), /where: At column 1/],
    [{ deny: { request: { thresholds: [{ approve: 1 }] } } }, /Thresholds cannot be under deny/],
    [allow({ request: { max_duration: '14d1s' } }), /at most 14d/],
    [allow({ request: { thresholds: [{ approve: -1 }] } }), /must not be negative/],
    [allow({ request: { thresholds: [{ filter: 'reviewer.roles' }] } }), /Expected a condition/],
    [allow({ request: { roles: ['{{external.groups}}'] } }), /use claims_to_roles/],
    [allow({ request: { claims_to_roles: [{ claim: 'g', value: '^($', roles: ['a'] }] } }), /Not a regular expression/],
    [allow({ request: { reason: { mode: 'requried' } } }), /Did you mean `required`/],
    [allow({ review_requests: { where: 'review.reason == ""' } }), /Unknown variable review.reason/],
    [requiring({ kinds: ['sql'] }), /kinds\[0\]: `sql` is not known/],
    [requiring({ kinds: undefined }), /kinds: This field is required/],
    [requiring({ modes: [] }), /modes: This list must not be empty/],
    [requiring({ on_leave: 'wait' }), /on_leave: `wait` is not known/],
    [requiring({ count: 0 }), /would require nobody/],
    [requiring({ count: -1 }), /must not be negative/],
    [requiring({ count: 1.5 }), /not a whole number/],
    [allow({ join_sessions: [{ roles: ['*'], kinds: ['ssh'] }] }), /modes: This field is required/],
    [allow({ app_labels_expression: 'labels[' }), /app_labels_expression: At column/],
    [{ options: { create_db_user_mode: 'drop' } }, /`drop` is not known/],
    [{ options: { create_host_user_mode: 2 } }, /`2` is not known/],
    [{ options: { max_sessions: -1 } }, /must not be negative/],
    [{ options: { max_session_ttl: 8 } }, /not a duration/],
    [{ options: { forward_agent: 'maybe' } }, /not a boolean/],
    [{ options: { device_trust_mode: 'required' } }, /Device trust is not enforced/],
    [{ options: { require_session_mfa: 'hardware_key_touch' } }, /Hardware keys are not enforced/],
    [{ options: { require_session_mfa: 2 } }, /Hardware keys are not enforced/],
    [{ options: { mfa_verification_interval: 30e9 } }, /below 1m is not enforced/],
    [{ options: { mfa_verification_interval: 3600 } }, /not a duration/],
    [{ options: { web_terminal_clipboard_mode: 'no-copy' } }, /not prevented/],
    [{ options: { cert_extensions: [{ name: 'permit-pty' }] } }, /reserved/],
  ])('with %j is refused', (spec, message) => expect(said(roleDocument('r', spec), 'error')).toMatch(message));

  test.each([
    [
      allow({ kubernetes_groups: ['a'], impersonate: { users: ['b'] } }),
      /kubernetes_groups: .*unused[\s\S]*impersonate: .*unused|impersonate: .*unused[\s\S]*kubernetes_groups: .*unused/,
    ],
    [allow({ review_requests: { preview_as_roles: ['a'] } }), /preview_as_roles: .*unused/],
    [{ options: { enhanced_recording: ['command'] } }, /Not enforced/],
    [allow({ node_labels: { a: '^a|b$' } }), /write \^\(a\|b\)\$/],
    [allow({ db_users: ['{{internal["teams"]}}'] }), /internal.teams is not one of the fixed names/],
    [allow(granting(['SELECT'], { a: '{{external.a}}' })), /match.a: A template is plain text/],
    [allow({ join_sessions: [{ ...joining, roles: ['{{external.a}}'] }] }), /A template is plain text/],
    [requiring({ filter: 'user.name == "{{external.boss}}"' }), /A template is plain text/],
    [allow({ request: { thresholds: [{ approve: 2 }] } }), /never denies/],
    [{ deny: { node_labels: { env: 'prod\u00a0' } } }, /compared exactly/],
    [{ deny: { logins: 'root, admin' } }, /is one value/],
    [{ deny: { db_roles: ['*'] } }, /cannot limit a shared account/],
    [{ deny: { node_labels: { '*': 'prod' } } }, /A key is never a pattern/],
    [
      allow({ rules: [{ resources: ['roles'], verbs: ['raed'], where: 'session.usr == ""' }] }),
      /`role`[\s\S]*`read`[\s\S]*`session.user`/,
    ],
  ])('with %j loads, with a warning', (spec, message) => {
    expect(said(roleDocument('r', spec), 'error')).toBe('');
    expect(said(roleDocument('r', spec), 'warning')).toMatch(message);
  });

  test("takes Teleport's interval in nanoseconds, and its clipboard mode when that restricts nothing", () => {
    const options = { mfa_verification_interval: 3600e9, web_terminal_clipboard_mode: 'unrestricted' };
    const [{ resource }] = load(roleDocument('r', { options })).resources;
    expect(resource.spec.options).toEqual({ ...options, mfa_verification_interval: '1h' });
  });

  test('without a version is the newest, with a warning, and with an unknown one is refused', () => {
    const { resources, problems } = load({ kind: 'role', metadata: { name: 'r' } });
    expect([resources[0].resource.version, problems]).toMatchObject(['v8', [{ severity: 'warning' }]]);
    expect(said(roleDocument('r', {}, 'v9'), 'error')).toMatch(/Use one of: v3, v4, v5, v6, v7, v8/);
  });

  test('has all its errors reported in one run, each at its line', () => {
    const file =
      'kind: role\nversion: v7\nmetadata: {name: r}\nspec:\n  options: {lock: loose}\n  allow:\n    logins: ["*"]\n    node_lables: {}\n    db_labels:\n      a: "^($"\n      b: "{{x.y}}"\n---\nkind: rol\n';
    expect(load(file).problems.map(({ position }) => position.line)).toEqual([5, 7, 8, 10, 11, 13]);
  });
});

const database = { protocol: 'postgres', uri: 'h:5432' };
const byCommand = { env: { command: ['cat', '/etc/env'], period: '1h' } };

test.each([
  ['db', { ...database, tls: { mode: 0, trust_system_cert_pool: true } }, /^$/],
  ['db', { ...database, ca_cert: 'x' }, /Move this to tls.ca_cert/],
  ['db', { ...database, dynamic_labels: byCommand }, /under metadata.labels/],
  ['node', { addr: 'h:22', cmd_labels: byCommand }, /under metadata.labels/],
])("a %s with Teleport's fields %j loads, or is told what to write instead", (kind, spec, message) =>
  expect(said({ kind, metadata: { name: 'a' }, spec }, 'error')).toMatch(message),
);

const EXPORTED = `kind: role
metadata:
  id: 1712345678901234567
  labels: {teleport.internal/resource-type: preset}
  name: everything
  revision: 0b1f4c2e-77aa-4a57-9c0e-5d2f0a6f3b11
spec:
  allow:
    app_labels: {'*': '*'}
    aws_role_arns: ['{{internal.aws_role_arns}}']
    azure_identities: ['{{internal.azure_identities}}']
    db_service_labels: {'*': '*'}
    github_permissions: [{orgs: ['{{internal.github_orgs}}']}]
    kubernetes_resources: [{api_group: '*', kind: '*', name: '*', namespace: '*', verbs: ['*']}]
    logins: null
    mcp: {tools: ['{{internal.mcp_tools}}']}
    request: {max_duration: 0s, reason: {mode: ''}}
    require_session_join: [{name: a, filter: 'contains(user.spec.roles, "b")', kinds: [k8s], modes: [peer], count: 1, on_leave: ''}]
    rules:
    - {resources: [session], verbs: [read, list], where: 'contains(session.participants, user.metadata.name)'}
    windows_desktop_logins: ['{{internal.windows_logins}}']
  deny: {}
  options:
    cert_extensions: [{mode: 0, name: login@example.com, type: 0, value: x}]
    cert_format: standard
    create_db_user: false
    create_db_user_mode: 0
    create_desktop_user: false
    create_host_user: false
    desktop_clipboard: true
    desktop_directory_sharing: true
    device_trust_mode: optional
    enhanced_recording: [command, network]
    forward_agent: false
    idp: {saml: {enabled: true}}
    max_session_ttl: 30h0m0s
    pin_source_ip: false
    port_forwarding: true
    record_session: {default: best_effort, desktop: true}
    require_session_mfa: false
    ssh_file_copy: true
version: v7
---
kind: user
metadata: {name: ada@example.com, revision: a}
spec:
  created_by: {time: '2024-04-05T10:00:00.123456789Z', user: {name: admin}}
  expires: '0001-01-01T00:00:00Z'
  roles: [everything]
  status: {is_locked: false, lock_expires: '0001-01-01T00:00:00Z', locked_time: '0001-01-01T00:00:00Z'}
  traits: {aws_role_arns: null, host_user_uid: [''], logins: [ada]}
status: {password_state: 1}
version: v2
---
kind: db
metadata: {name: orders, labels: {teleport.dev/origin: dynamic}}
spec: {ad: {domain: '', spn: ''}, aws: {rds: {iam_auth: false}}, mysql: {}, protocol: postgres, tls: {mode: 0}, uri: 'localhost:5432'}
status: {aws: {}}
version: v3
---
kind: node
sub_kind: openssh
metadata: {name: web-1, expires: '0001-01-01T00:00:00Z'}
spec: {addr: '[::1]:22', hostname: web-1, version: '', rotation: {current_id: ''}}
version: v2
---
kind: lock
metadata: {name: a}
spec: {created_at: '2024-04-05T10:00:00Z', message: why, target: {server_id: web-1}}
version: v2
---
kind: oidc
metadata: {name: sso}
spec: {issuer_url: 'https://id.example.com', client_id: 123, client_secret: '', redirect_url: 'https://a.example.com/cb', claims_to_roles: [{claim: g, value: '*', roles: [a]}]}
version: v3
---
kind: token
metadata: {name: 0123456789abcdef0123456789abcdef, expires: '2099-01-01 00:00:00 +0100'}
spec: {join_method: token, roles: [Node]}
version: v2
---
kind: cluster_auth_preference
metadata: {name: cluster-auth-preference}
spec: {allow_local_auth: true, disconnect_expired_cert: false, idp: {saml: {enabled: true}}, locking_mode: best_effort, second_factor: 'on', type: local, webauthn: {rp_id: example.com}}
version: v2
---
kind: db_object_import_rule
metadata: {name: all, namespace: default}
spec: {priority: 0, database_labels: [{name: '*', values: ['*']}], mappings: [{match: {table_names: ['*']}, add_labels: {confidential: true}}]}
version: v1
`;

test("every kind loads in the form of Teleport's exports, keeps its unused fields, and is printed as it is read", () => {
  const { resources, problems } = load(EXPORTED);
  expect(errorsOf(problems)).toEqual([]);
  const values = resources.map(({ resource }) => resource);
  expect(values).toHaveLength(9);
  expect(values[0].spec).toMatchObject({
    allow: { mcp: { tools: ['{{internal.mcp_tools}}'] } },
    options: { desktop_clipboard: true },
  });
  expect(load(values.map(renderYaml).join('---\n')).resources.map(({ resource }) => resource)).toEqual(values);
});

test.each([
  ['node', { addr: 'a b' }, /Not an address/],
  ['node', { addr: 'h:22', host_keys: ['web-1 ssh-ed25519 AAAA'] }, /Not an Ed25519/],
  ['db', { protocol: 'mysql', uri: 'h:1' }, /`mysql` is not known/],
  ['db', { protocol: 'postgres', uri: 'postgres://u:hunter2@h/db' }, /^(?!.*hunter2).*Not an address/],
  ['db', { protocol: 'postgres', uri: 'h', tls: { ca_cert: '/etc/ca.pem' } }, /not the name of a file/],
  ...['MIIBkTCB+w==\n-----END CERTIFICATE-----', 'MIIBkTCB+w==', '…\n-----END CERTIFICATE-----'].map((rest) => [
    'db',
    { protocol: 'postgres', uri: 'h', tls: { ca_cert: `-----BEGIN CERTIFICATE-----\n${rest}` } },
    /cut short/,
  ]),
  ['db_object_import_rule', { mappings: [{ match: { table_names: [] } }] }, /This matches nothing/],
  [
    'db_object_import_rule',
    { mappings: [{ match: { table_names: ['*'] }, add_labels: { a: '{{obj.nmae}}' } }] },
    /Did you mean `obj.name`/,
  ],
  ['lock', { target: {} }, /Name a user/],
  ['lock', { target: { user: 'a' }, expires: '2030-02-30T00:00:00Z' }, /not a time/],
  ['lock', { target: { user: 'a' }, expires: '2030-02-03 10:00' }, /not a time/],
  ['user', { status: { is_locked: true } }, /Use a lock resource/],
])('a %s with %j is refused', (kind, spec, message) => {
  expect(said({ kind, metadata: { name: 'x' }, spec }, 'error')).toMatch(message);
});

test("braces in a certificate extension's name are plain text", () => {
  const spec = { options: { cert_extensions: [{ name: '{{', value: 'x' }] } };
  expect(said({ kind: 'role', version: 'v7', metadata: { name: 'x' }, spec }, 'error')).toBe('');
});

test('no value in any field makes checking throw', () => {
  const paths = (value, path = []) =>
    typeof value === 'object' && value !== null
      ? [path, ...Object.entries(value).flatMap(([key, each]) => paths(each, [...path, key]))]
      : [path];
  const documents = load(EXPORTED).resources.map(({ resource }) => resource);
  const places = documents.flatMap((document) =>
    paths(document)
      .slice(1)
      .map((path) => ({ document, path })),
  );
  const values = fc.oneof(
    fc.constantFrom(null, '', '*', '{{', [], [null], [[]], {}, { '*': 1 }, { '*': {} }, -1, true),
    fc.jsonValue({ maxDepth: 2 }),
  );
  property(
    fc.property(fc.constantFrom(...places), values, ({ document, path }, value) => {
      const changed = structuredClone(document);
      path.slice(0, -1).reduce((parent, key) => parent[key], changed)[path.at(-1)] = value;
      const { resources, problems } = load(changed);
      expect(resources.length + errorsOf(problems).length).toBeGreaterThan(0);
    }),
    600,
  );
});
