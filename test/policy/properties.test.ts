import fc from 'fast-check';
import { expect, test } from 'vitest';
import { choicesOn, decideDatabase } from '../../src/policy/database.js';
import { explainDatabase, explainSsh } from '../../src/policy/explain/connection.js';
import { explainGrants } from '../../src/policy/explain/grants.js';
import { explainJoin } from '../../src/policy/explain/session.js';
import { provisioningFor } from '../../src/policy/grants.js';
import { loginsForListing } from '../../src/policy/label-reuse.js';
import { evaluateModeration, joinModes } from '../../src/policy/moderation.js';
import { mergeOptions, sshOptions } from '../../src/policy/options.js';
import { requestableRoles } from '../../src/policy/request.js';
import { rulesAllow } from '../../src/policy/rules.js';
import { decideSsh, hostUserFor, loginsOn } from '../../src/policy/ssh.js';
import { ANY, importRule, person, role, target } from '../support/policy.js';
import { property } from '../support/properties.js';

const pick = fc.constantFrom;
const some = (...values) => fc.uniqueArray(pick(...values), { minLength: 1, maxLength: 3 });
const partial = (fields) => fc.record(fields, { requiredKeys: [] });
const FAILS = '{{email.local(external.teams)}}';
const NAMES = ['a', 'b', 'ada'];

const selector = fc.oneof(
  fc.constant(ANY),
  partial({ env: some('a', 'b', '*', '^a|c$', '{{external.teams}}'), team: some('a', '{{external.absent}}') }),
);
const expression = pick('labels.env == "a"', 'true', 'contains(user.spec.traits["teams"], labels.team)');
const modes = some('peer', 'moderator', 'observer');
const kinds = some('ssh', 'db', '*');

const allow = fc.record(
  {
    node_labels: selector,
    db_labels: selector,
    logins: some(...NAMES, '{{external.teams}}', FAILS),
    db_users: some(...NAMES, '*'),
    db_names: some(...NAMES, '*'),
    node_labels_expression: fc.oneof(
      { weight: 9, arbitrary: expression },
      pick('contains(email.local(labels.team), "a")'),
    ),
    host_groups: some(...NAMES),
    db_permissions: fc.tuple(fc.record({ match: pick(ANY, { name: 'a' }), permissions: some('SELECT', 'INSERT') })),
    join_sessions: fc.tuple(fc.record({ roles: some('*', 'r0', 'other'), kinds, modes })),
    require_session_join: fc.tuple(fc.record({ kinds, modes, count: pick(1, 2) })),
    rules: fc.tuple(fc.record({ resources: some('*', 'a'), verbs: some('read', 'list') })),
    request: fc.record({ roles: some(...NAMES, '*') }),
  },
  { requiredKeys: ['node_labels', 'db_labels', 'logins', 'db_names'] },
);

// One field at a time, so that most subjects still reach something.
const deny = fc.oneof(
  ...Object.entries({
    node_labels: selector,
    db_labels: selector,
    node_labels_expression: expression,
    logins: some('a', '*', FAILS),
    db_users: some('a', '*'),
    db_names: some('a', FAILS),
    host_groups: some('a', '*'),
    db_permissions: fc.tuple(fc.record({ match: pick(ANY, { name: 'a' }), permissions: some('SELECT', '*') })),
    join_sessions: fc.tuple(fc.record({ roles: some('*', 'r0'), kinds, modes })),
    rules: fc.tuple(fc.record({ resources: some('*', 'a'), verbs: some('read', '*') })),
    request: fc.record({ roles: some('a', '*') }),
  }).map(([field, value]) => fc.record({ [field]: value })),
);

const options = partial({
  create_db_user_mode: pick('off', 'keep', 'best_effort_drop'),
  create_host_user_mode: pick('keep', 'keep', 'insecure-drop'),
  port_forwarding: fc.boolean(),
  max_sessions: fc.nat(3),
  cert_extensions: fc.tuple(fc.record({ name: pick('x@y'), value: pick('1', '2') })),
  request_prompt: pick('one', 'two'),
});

const spec = fc.record({ allow, options, deny: fc.option(deny, { freq: 2, nil: undefined }) });
const world = fc.record({
  roles: fc.array(fc.tuple(spec, pick('v3', 'v7', 'v7')), { minLength: 1, maxLength: 4 }),
  traits: partial({ teams: some('a', 'b', 'c@d.e') }),
  labels: partial({ env: pick('a', 'b'), team: pick('a', 'b') }),
});

const rules = [
  importRule('all', {
    database_labels: [{ name: '*', values: ['*'] }],
    mappings: [{ match: { table_names: ['*'] }, add_labels: { name: '{{obj.name}}' } }],
  }),
];
const objects = NAMES.map((name) => ({ kind: 'table', schema: 's', name }));
const owner = person([{}], { name: 'owner' });
const compiled = (roles) => roles.map(([written, version], index) => role(`r${index}`, written, version));
const pairs = NAMES.flatMap((user) => NAMES.map((name) => [user, name]));

/** Everything that the subject gets, one sentence each. */
function granted(subject, labels) {
  const place = target(labels);
  return [
    ...NAMES.flatMap((login) => {
      const access = decideSsh(subject, place, login);
      return access.allowed
        ? [
            `ssh ${login}`,
            ...(hostUserFor(subject, access, login)?.groups ?? []).map((group) => `group ${login} ${group}`),
          ]
        : [];
    }),
    ...pairs.flatMap(([user, name]) => {
      const access = decideDatabase(subject, place, user, name);
      if (!access.allowed) return [];
      const accessTo = provisioningFor(subject, access, place, rules)?.accessTo;
      return [
        `db ${user} ${name}`,
        ...objects.flatMap((one) => (accessTo?.(one).privileges ?? []).map((word) => `${word} ${name} ${one.name}`)),
      ];
    }),
    ...joinModes(subject, { kind: 'ssh', owner, participants: [] }).map((mode) => `join ${mode}`),
    ...['read', 'list'].filter((verb) => rulesAllow(subject, 'a', verb)),
    ...requestableRoles(subject, NAMES).map((name) => `request ${name}`),
  ];
}

test('adding a deny never grants', () => {
  let narrowed = 0;
  property(
    fc.property(world, deny, ({ roles, traits, labels }, denied) => {
      const before = granted(person(compiled(roles), { traits }), labels);
      const after = granted(person([...compiled(roles), role('fence', { deny: denied })], { traits }), labels);
      expect(before).toEqual(expect.arrayContaining(after));
      if (after.length < before.length) narrowed++;
    }),
    200,
  );
  expect(narrowed).toBeGreaterThan(20);
});

test('the order of roles never matters, nor do their names decide access', () => {
  const everything = (subject, labels) => [
    granted(subject, labels),
    mergeOptions(subject),
    sshOptions(subject, 'a'),
    evaluateModeration({ kind: 'ssh', owner: subject, participants: [] }),
    explainSsh(subject, target(labels), 'a'),
  ];
  property(
    fc.property(world, fc.nat(), ({ roles, traits, labels }, turn) => {
      const held = compiled(roles);
      const shuffled = held.map((_, index) => held[(index + turn) % held.length]).reverse();
      expect(everything(person(shuffled, { traits }), labels)).toEqual(everything(person(held, { traits }), labels));
      const renamed = granted(person(compiled(roles.toReversed()), { traits }), labels);
      expect(renamed.sort()).toEqual(granted(person(held, { traits }), labels).sort());
    }),
    100,
  );
});

test('an explanation always agrees with the decision, and its findings bear it out', () => {
  const rolesWith = ({ findings }, effect) => findings.filter((one) => one.effect === effect).map((one) => one.role);
  const agrees = (explanation, decision, outsideRoles = false) => {
    expect([explanation.allowed, explanation.code]).toEqual([decision.allowed, decision.code]);
    if (outsideRoles) return;
    expect(rolesWith(explanation, 'deny').length === 0 && rolesWith(explanation, 'allow').length > 0).toBe(
      decision.allowed,
    );
    if (decision.allowed) expect(rolesWith(explanation, 'allow')).toEqual(decision.granting.map(({ name }) => name));
  };
  property(
    fc.property(world, pick(...NAMES), pick(...NAMES), ({ roles, traits, labels }, account, name) => {
      const [subject, place] = [person(compiled(roles), { traits }), target(labels)];
      agrees(explainSsh(subject, place, account), decideSsh(subject, place, account));
      const access = decideDatabase(subject, place, account, name);
      agrees(explainDatabase(subject, place, { user: account, name }), access, access.code === 'db_user_not_own_name');
      const session = { kind: 'ssh', owner };
      expect(explainJoin(subject, session).answer).toEqual(joinModes(subject, session));
      const accessTo = access.allowed ? provisioningFor(subject, access, place, rules)?.accessTo : undefined;
      const { answer } = explainGrants(subject, { db: place, databaseName: name, objects, rules });
      for (const object of accessTo ? objects : [])
        expect(answer[`s.${object.name}`] ?? []).toEqual(accessTo(object).privileges);
    }),
  );
});

test('a listing shows a target exactly when some connection to it is allowed', () => {
  property(
    fc.property(world, ({ roles, traits, labels }) => {
      const [subject, place] = [person(compiled(roles), { traits }), target(labels)];
      const candidates = [...NAMES, 'c', 'c@d.e'].sort();
      expect(loginsOn(subject, place)).toEqual(candidates.filter((login) => decideSsh(subject, place, login).allowed));
      const connects = candidates.some((user) =>
        candidates.some((name) => decideDatabase(subject, place, user, name).allowed),
      );
      expect(choicesOn(subject, place) !== undefined).toBe(connects);
    }),
  );
});

test('a listing that shares answers among nodes gives each node its own', () => {
  const reading = pick(
    'labels.zone == "a"',
    '(labels)["zone"] == "a"',
    'labels[labels["env"]] == "a"',
    'contains(labels_matching("z*"), "a")',
  );
  const fleet = fc.array(partial({ env: pick('a', 'b', 'zone'), team: pick('a', 'b'), zone: pick('a', 'b', '') }), {
    minLength: 30,
    maxLength: 30,
  });
  property(
    fc.property(world, reading, fleet, ({ roles, traits }, node_labels_expression, labels) => {
      const subject = person(
        [...compiled(roles), role('zoned', { allow: { logins: ['z'], node_labels_expression } })],
        { traits },
      );
      const nodes = labels.map((each) => target(each));
      expect(nodes.map(loginsForListing(subject))).toEqual(nodes.map((node) => loginsOn(subject, node)));
    }),
    100,
  );
});
