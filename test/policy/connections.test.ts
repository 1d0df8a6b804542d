import { describe, expect, test } from 'vitest';
import { choicesOn, decideDatabase } from '../../src/policy/database.js';
import { grantBasis, keepsPrivileges, provisioningFor } from '../../src/policy/grants.js';
import { decideSsh, hostUserFor, loginsOn } from '../../src/policy/ssh.js';
import { ANY, importRule, person, role, target } from '../support/policy.js';

const outcome = (decision) => (decision.allowed ? 'allow' : decision.code);
const open = { allow: { logins: ['deploy'], node_labels: ANY } };
const traits = { teams: ['red', 'gr*'], mail: ['nobody'], broken: ['^($'], star: ['*'], key: ['env'] };

describe('an SSH login', () => {
  const withLabels = (node_labels, more = {}) => ({ allow: { logins: ['deploy'], node_labels, ...more } });
  const failing = '{{email.local(external.mail)}}';

  test.each([
    ['is compared exactly', [{ allow: { logins: ['Deploy', 'dep*'], node_labels: ANY } }], {}, 'login_not_allowed'],
    ['needs every key', [withLabels({ a: '1', b: '2' })], { a: '1' }, 'labels_not_allowed'],
    ['takes any value of a key', [withLabels({ a: ['1', '2'] })], { a: '2' }, 'allow'],
    ['gets nothing from an empty selector', [withLabels({})], { a: '1' }, 'labels_not_allowed'],
    ['gets nothing from an empty value list', [withLabels({ a: [] })], { a: '' }, 'labels_not_allowed'],
    ['is not denied by an empty selector', [open, { deny: { node_labels: {} } }], {}, 'allow'],
    ["needs the key of key: '*'", [withLabels({ a: '*' })], { b: '1' }, 'labels_not_allowed'],
    ["takes an empty value for key: '*'", [withLabels({ a: '*' })], { a: '' }, 'allow'],
    ['does not find a label in the prototype', [withLabels({ constructor: '*' })], {}, 'labels_not_allowed'],
    [
      'gets nothing without node_labels from v4 on',
      [role('r', { allow: { logins: ['deploy'] } }, 'v4')],
      {},
      'labels_not_allowed',
    ],
    ['keeps the written labels of a v3 role', [role('r', withLabels({ a: '1' }), 'v3')], {}, 'labels_not_allowed'],
    [
      'needs the selector beside an expression',
      [withLabels({ a: '1' }, { node_labels_expression: 'true' })],
      {},
      'labels_not_allowed',
    ],
    [
      'needs the expression beside a selector',
      [withLabels(ANY, { node_labels_expression: 'false' })],
      {},
      'labels_not_allowed',
    ],
    [
      'is denied by the selector alone',
      [open, { deny: { node_labels: ANY, node_labels_expression: 'false' } }],
      {},
      'denied_by_labels',
    ],
    [
      'is denied by labels whatever the logins beside them',
      [open, { deny: { node_labels: ANY, logins: ['root'] } }],
      {},
      'denied_by_labels',
    ],
    [
      'reads a substituted value as a pattern',
      [withLabels({ team: '{{external.teams}}' })],
      { team: 'green' },
      'allow',
    ],
    ['reads a substituted key', [withLabels({ '{{external.key}}': 'dev' })], { env: 'dev' }, 'allow'],
    [
      'keeps a key whose trait is missing',
      [withLabels({ a: '1', team: '{{external.absent}}' })],
      { a: '1' },
      'labels_not_allowed',
    ],
    [
      'drops a failing allowed value alone',
      [withLabels({ a: [failing, '{{external.broken}}', '1'] })],
      { a: '1' },
      'allow',
    ],
    ['is denied by a failing denied value', [open, { deny: { node_labels: { a: failing } } }], {}, 'evaluation_error'],
    [
      'is denied by a broken pattern from a trait',
      [open, { deny: { node_labels: { a: '{{external.broken}}' } } }],
      {},
      'evaluation_error',
    ],
    ['is denied by a failing denied login', [open, { deny: { logins: [failing] } }], {}, 'evaluation_error'],
    ['is not denied by a missing trait', [open, { deny: { logins: ['{{external.absent}}'] } }], {}, 'allow'],
    [
      'is not allowed by a * from a trait',
      [{ allow: { logins: ['{{external.star}}'], node_labels: ANY } }],
      {},
      'login_not_allowed',
    ],
    ['is denied by a * from a trait', [open, { deny: { logins: ['{{external.star}}'] } }], {}, 'denied_login'],
    ...['allow', 'deny'].map((side) => [
      `is denied by an error in an ${side} expression, though another role allows`,
      [open, { [side]: { node_labels_expression: 'contains(email.local(user.spec.traits["mail"]), "a")' } }],
      {},
      'evaluation_error',
    ]),
  ])('%s', (_title, roles, labels, expected) => {
    expect(outcome(decideSsh(person(roles, { traits }), target(labels), 'deploy'))).toBe(expected);
  });

  test('is dropped when it is empty, too long, starts with a dash or holds a separator', () => {
    const logins = ['', '-x', 'a:b', 'a/b', 'a b', 'a\tb', 'a\u0007', 'é'.repeat(17), 'é'.repeat(16), 'x-y', 'root'];
    const roles = [{ allow: { logins: ['{{internal.logins}}'], node_labels: ANY }, deny: { logins: ['root'] } }];
    expect(loginsOn(person(roles, { traits: { logins } }), target())).toEqual(['x-y', 'é'.repeat(16)]);
  });
});

describe('a request for resources', () => {
  const request = (id, roles, resources) => ({ id, roles, resources, ends: 1 });
  const admin = role('admin', { allow: { logins: ['root'], node_labels: ANY } });

  test('reaches only those resources, with the standing roles too', () => {
    const subject = person([open], { assumed: [request('a', [admin], ['node/one'])] });
    expect(loginsOn(subject, target({}, 'one'))).toEqual(['deploy', 'root']);
    expect(outcome(decideSsh(subject, target({}, 'two'), 'deploy'))).toBe('not_requested');
    expect(outcome(decideDatabase(subject, target({}, 'one'), 'u', 'd'))).toBe('not_requested');
  });

  test('does not lend its roles to the resources of another', () => {
    const assumed = [request('a', [admin], ['node/one']), request('b', [role('low', open)], ['node/two'])];
    expect(loginsOn(person([], { assumed }), target({}, 'two'))).toEqual(['deploy']);
  });
});

describe('a host user', () => {
  const making = (mode, allow = {}) => ({
    options: { create_host_user_mode: mode },
    allow: { ...open.allow, ...allow },
  });
  const accountOf = (roles, own = {}) => {
    const subject = person(roles, { traits: own });
    return hostUserFor(subject, decideSsh(subject, target(), 'deploy'), 'deploy');
  };

  test('is not made when one matching role is off or silent', () => {
    expect(accountOf([making('keep'), open])).toBeUndefined();
    expect(accountOf([making('keep'), making('off')])).toBeUndefined();
    expect(accountOf([making('insecure-drop'), making('off', { node_labels: { a: '1' } })]).mode).toBe('insecure-drop');
  });

  test('is kept when any role keeps it, with the entries of matching roles less denied ones', () => {
    const roles = [
      making('insecure-drop', { host_groups: ['a', 'b'], host_sudoers: ['{{external.sudo}}'] }),
      making('keep', { host_groups: ['c'] }),
      making('keep', { host_groups: ['elsewhere'], node_labels: { a: '1' } }),
      { deny: { host_groups: ['b'] } },
    ];
    const sudo = ['ALL=(ALL) /bin/ls', 'x\nevil ALL=(ALL) ALL'];
    expect(accountOf(roles, { sudo })).toEqual({
      login: 'deploy',
      mode: 'keep',
      groups: ['a', 'c'],
      sudoers: [sudo[0]],
    });
    expect(accountOf([...roles, { deny: { host_sudoers: ['*'] } }], { sudo }).sudoers).toEqual([]);
  });
});

const shared = { allow: { db_labels: ANY, db_users: ['*'], db_names: ['*'] } };
const auto = (allow = {}, mode = 'keep') => ({
  options: { create_db_user_mode: mode },
  allow: { db_labels: ANY, db_names: ['*'], ...allow },
});
const db = { ...target({ env: 'prod' }, 'orders'), spec: { admin_user: { name: 'boss' } } };
const permission = (match, ...permissions) => ({ db_permissions: [{ match, permissions }] });

describe('a database connection', () => {
  test.each([
    ['never reaches the admin user', [shared], 'boss', 'shop', 'db_admin_user'],
    ['is denied by db_users', [shared, { deny: { db_users: ['x'] } }], 'x', 'shop', 'denied_db_user'],
    ['is denied by a * in db_names', [shared, { deny: { db_names: ['*'] } }], 'x', 'shop', 'denied_db_name'],
    ["checks an empty name as the user's", [shared, { deny: { db_names: ['x'] } }], 'x', '', 'denied_db_name'],
    ["allows an empty name as the user's", [{ allow: { ...shared.allow, db_names: ['x'] } }], 'x', '', 'allow'],
    ['needs a name', [{ allow: { db_labels: ANY, db_users: ['x'] } }], 'x', 'shop', 'db_name_not_allowed'],
    [
      'gets nothing without db_labels from v4 on',
      [role('r', { allow: { db_users: ['*'], db_names: ['*'] } }, 'v4')],
      'x',
      'y',
      'labels_not_allowed',
    ],
    ['ignores denied db_users with provisioning', [auto(), { deny: { db_users: ['*'] } }], 'ada', 'shop', 'allow'],
    [
      'still obeys denied db_names with provisioning',
      [auto(), { deny: { db_names: ['shop'] } }],
      'ada',
      'shop',
      'denied_db_name',
    ],
    ["must use the person's name with provisioning", [auto(), shared], 'x', 'shop', 'db_user_not_own_name'],
    [
      'cannot have both roles and permissions',
      [auto({ db_roles: ['r'] }), auto(permission(ANY, 'SELECT'))],
      'ada',
      'shop',
      'db_roles_and_permissions',
    ],
    [
      'may have permissions once its roles are denied',
      [auto({ db_roles: ['r'] }), auto(permission(ANY, 'SELECT')), { deny: { db_roles: ['*'] } }],
      'ada',
      'shop',
      'allow',
    ],
    [
      'is denied by a failing denied db_roles',
      [auto(), { deny: { db_roles: ['{{email.local(external.mail)}}'] } }],
      'ada',
      'shop',
      'evaluation_error',
    ],
  ])('%s', (_title, roles, user, name, expected) => {
    expect(outcome(decideDatabase(person(roles, { traits }), db, user, name))).toBe(expected);
  });

  test('is refused for a person named like the admin user, and where there is none to provision with', () => {
    expect(outcome(decideDatabase(person([auto()], { name: 'boss' }), db, 'boss', 'shop'))).toBe('db_admin_user');
    expect(outcome(decideDatabase(person([auto()]), { ...db, spec: {} }, 'ada', 'shop'))).toBe('db_no_admin_user');
  });

  test('takes db_roles only from matching roles that provision, and best_effort_drop beats keep', () => {
    const subject = person(
      [
        auto({ db_roles: ['a', 'b', '{{external.star}}'] }),
        auto({ db_roles: ['c'] }, 'best_effort_drop'),
        auto({ db_roles: ['off'] }, 'off'),
        auto({ db_roles: ['far'], db_labels: { env: 'dev' } }),
        { deny: { db_roles: ['b'] } },
      ],
      { traits },
    );
    expect(choicesOn(subject, db)).toEqual({
      users: ['ada'],
      names: ['*'],
      provisioning: 'best_effort_drop',
      dbRoles: ['a', 'c'],
    });
  });

  test('is not listed when no role gives both a user and a name', () => {
    expect(choicesOn(person([{ allow: { db_labels: ANY, db_users: ['boss'], db_names: ['*'] } }]), db)).toBeUndefined();
    expect(choicesOn(person([{ allow: { db_labels: ANY, db_users: ['x'] } }]), db)).toBeUndefined();
  });
});

describe('object privileges', () => {
  const all = { table_names: ['*'], view_names: ['*'], procedure_names: ['*'] };
  const rule = (name, mappings, more = {}) =>
    importRule(name, { database_labels: [{ name: '*', values: ['*'] }], mappings, ...more });
  const byName = [rule('all', [{ match: all, add_labels: { name: '{{obj.name}}' } }])];
  const table = { kind: 'table', schema: 'app', name: 'items' };
  const provisioning = (roles, rules = byName) => {
    const subject = person(roles, { traits });
    return provisioningFor(subject, decideDatabase(subject, db, 'ada', 'shop'), db, rules);
  };
  const labelsOf = (rules, object = table) =>
    provisioning([auto(permission(ANY, 'SELECT'))], rules).accessTo(object)?.labels;

  test('are the allows less the denies, ignoring case and padding', () => {
    const roles = [
      auto(permission(ANY, ' select ', 'Update', 'USAGE; DROP')),
      auto(permission({ name: 'it*' }, 'INSERT')),
      { deny: permission(ANY, 'update ') },
    ];
    expect(provisioning(roles).accessTo(table).privileges).toEqual(['INSERT', 'SELECT']);
    expect(provisioning([...roles, { deny: permission(ANY, '*') }]).accessTo(table).privileges).toEqual([]);
  });

  test('fit the kind of object', () => {
    const { accessTo } = provisioning([auto(permission(ANY, 'SELECT', 'TRUNCATE', 'EXECUTE'))]);
    const given = ['table', 'view', 'procedure'].map((kind) => accessTo({ ...table, kind }).privileges);
    expect(given).toEqual([['SELECT', 'TRUNCATE'], ['SELECT'], ['EXECUTE']]);
  });

  test('read a template in match as plain text', () => {
    const { accessTo } = provisioning([auto(permission({ name: '{{external.teams}}' }, 'SELECT'))]);
    expect(accessTo({ ...table, name: 'red' }).privileges).toEqual([]);
    expect(accessTo({ ...table, name: '{{external.teams}}' }).privileges).toEqual(['SELECT']);
  });

  test('follow rules by priority, then name, and mappings in order', () => {
    const mapping = (add_labels) => ({ match: all, add_labels });
    const rules = [
      rule('b', [mapping({ x: 'b', y: 'b1' }), mapping({ y: 'b2' })]),
      rule('a', [mapping({ x: 'a', z: 'a' })]),
      rule('z', [mapping({ x: 'z', z: 'z', w: ' z ' })], { priority: -1 }),
      rule('far', [mapping({ x: 'far' })], { priority: 9, database_labels: [{ name: 'env', values: ['dev'] }] }),
    ];
    expect(labelsOf(rules)).toEqual({ x: 'b', y: 'b2', z: 'a', w: 'z' });
  });

  test("need a mapping's scope and the list for their kind", () => {
    const scoped = (scope, match = all) =>
      labelsOf([rule('r', [{ scope, match, add_labels: { p: '{{obj.protocol}}' } }])]);
    expect(scoped({ database_names: ['sh*'], schema_names: ['^a.p$'] })).toEqual({ p: 'postgres' });
    expect(scoped({ database_names: [], schema_names: [] })).toBeDefined();
    expect(scoped({ database_names: ['orders'] })).toBeUndefined();
    expect(scoped({ schema_names: ['other'] })).toBeUndefined();
    expect(scoped({}, { view_names: ['*'] })).toBeUndefined();
    for (const schema of ['information_schema', 'pg_toast', 'pg_temp_3'])
      expect(labelsOf(byName, { ...table, schema })).toBeUndefined();
  });

  test('have one fingerprint however the same rules are spread over roles', () => {
    const together = provisioning([auto(permission(ANY, 'SELECT', 'INSERT'))]).fingerprint;
    expect(provisioning([auto(permission(ANY, 'insert')), auto(permission(ANY, 'SELECT'))]).fingerprint).toBe(together);
    expect(provisioning([auto(permission(ANY, 'SELECT'))]).fingerprint).not.toBe(together);
  });

  test('count as kept after a widening, and as lost after anything that may narrow them', () => {
    const basis = (roles, rules = byName) => {
      const subject = person(roles);
      return grantBasis(subject, decideDatabase(subject, db, 'ada', 'shop').provisioned, db, rules);
    };
    const reader = auto(permission(ANY, 'SELECT'));
    const before = basis([reader]);
    expect(keepsPrivileges(before, basis([auto(permission(ANY, 'SELECT', 'INSERT'))]))).toBe(true);
    expect(keepsPrivileges(before, basis([auto(permission({ name: 'a' }, 'SELECT'))]))).toBe(false);
    expect(keepsPrivileges(before, basis([reader, { deny: permission({ name: 'a' }, '*') }]))).toBe(false);
    expect(keepsPrivileges(before, basis([reader], []))).toBe(false);
    expect(keepsPrivileges(basis([auto({ db_roles: ['a', 'b'] })]), basis([auto({ db_roles: ['a'] })]))).toBe(false);
    expect(keepsPrivileges(before, undefined)).toBe(false);
  });
});
