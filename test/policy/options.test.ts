import { describe, expect, test } from 'vitest';
import { mergeOptions, requiresMfa, sshOptions } from '../../src/policy/options.js';
import { rulesAllow, rulesMayAllow } from '../../src/policy/rules.js';
import { decideSsh } from '../../src/policy/ssh.js';
import { HOUR, MINUTE } from '../../src/resources/duration.js';
import { ANY, person, role, target } from '../support/policy.js';

function merged(options, cluster = {}) {
  const subject = person(
    options.map((each) => ({ options: each })),
    { traits: { gh: ['ada-gh', 'other'] } },
  );
  return { ...mergeOptions(subject, cluster), ...sshOptions(subject, 'deploy') };
}

describe('options across roles', () => {
  const newer = (direction, enabled) => ({ ssh_port_forwarding: { [direction]: { enabled } } });
  const forwards = (localForwarding, remoteForwarding) => ({ localForwarding, remoteForwarding });

  test('have their defaults', () => {
    expect(merged([{}])).toEqual({
      maxSessionTtlMs: 30 * HOUR,
      defaultTtlMs: 12 * HOUR,
      forwardAgent: false,
      x11Forwarding: false,
      pinSourceIp: false,
      disconnectExpiredCert: false,
      fileCopy: true,
      ...forwards(true, true),
      recording: 'best_effort',
      lock: 'best_effort',
      certExtensions: {},
      requestAccess: 'optional',
    });
  });

  test.each([
    [
      [{ max_session_ttl: '8h' }, { max_session_ttl: '1h30m' }],
      { maxSessionTtlMs: 90 * MINUTE, defaultTtlMs: 90 * MINUTE },
    ],
    [[{ max_session_ttl: '2d' }], { maxSessionTtlMs: 48 * HOUR, defaultTtlMs: 12 * HOUR }],
    [[{ max_session_ttl: '2d' }, {}], { maxSessionTtlMs: 30 * HOUR }],
    [
      [{ permit_x11_forwarding: 'yes', pin_source_ip: 'on', disconnect_expired_cert: true }, { pin_source_ip: 'no' }],
      { x11Forwarding: true, pinSourceIp: true, disconnectExpiredCert: true },
    ],
    [[{ ssh_file_copy: true }, { ssh_file_copy: 'off' }], { fileCopy: false }],
    [[{ port_forwarding: false }, {}], forwards(false, false)],
    [[{ port_forwarding: false }, { port_forwarding: true }], forwards(true, true)],
    [[newer('local', false), { port_forwarding: true }, newer('local', true)], forwards(false, true)],
    [[{ port_forwarding: true, ...newer('remote', false) }], forwards(true, false)],
    [[{ port_forwarding: false }, newer('local', true)], { localForwarding: true }],
    [
      [
        { client_idle_timeout: 'never', max_sessions: 0, max_connections: 5 },
        { client_idle_timeout: '10m', max_sessions: 3, max_connections: 2 },
      ],
      { idleTimeoutMs: 10 * MINUTE, maxSessions: 3, maxConnections: 2 },
    ],
    [
      [{ record_session: { default: 'strict' } }, { record_session: { default: 'best_effort' } }],
      { recording: 'strict' },
    ],
    [
      [{ record_session: { default: 'strict' } }, { record_session: { ssh: 'best_effort' } }],
      { recording: 'best_effort' },
    ],
    [[{ record_session: { ssh: 'strict' } }, { record_session: { ssh: 'best_effort' } }], { recording: 'strict' }],
    [[{ lock: 'best_effort' }, { lock: 'strict' }], { lock: 'strict' }],
    [
      [
        {
          cert_extensions: [
            { name: 'a@x', value: '{{external.gh}}' },
            { name: 'c@x', value: '{{external.absent}}' },
          ],
        },
        { cert_extensions: { name: 'b@x' } },
      ],
      { certExtensions: { 'a@x': 'ada-gh', 'b@x': '' } },
    ],
    [[{ request_access: 'always' }, { request_access: 'optional' }], { requestAccess: 'always' }],
    [
      [{ request_access: 'always' }, { request_access: 'reason', request_prompt: 'Ticket?' }],
      { requestAccess: 'reason', requestPrompt: 'Ticket?' },
    ],
  ])('%j merge to %j', (options, expected) => expect(merged(options)).toMatchObject(expected));

  test('take the idle timeout, expiry and locking of the cluster too', () => {
    const cluster = {
      client_idle_timeout: '5m',
      disconnect_expired_cert: true,
      locking_mode: 'strict',
      default_session_ttl: '1h',
    };
    expect(
      merged([{ client_idle_timeout: '1h', disconnect_expired_cert: false, lock: 'best_effort' }], cluster),
    ).toMatchObject({
      idleTimeoutMs: 5 * MINUTE,
      disconnectExpiredCert: true,
      lock: 'strict',
      defaultTtlMs: HOUR,
    });
  });

  test('forward an agent only for a login that the same role lists', () => {
    const subject = person([
      { options: { forward_agent: true }, allow: { logins: ['deploy'] } },
      { allow: { logins: ['root'] } },
    ]);
    expect(['deploy', 'root'].map((login) => sshOptions(subject, login).forwardAgent)).toEqual([true, false]);
  });

  test('require a passkey when the cluster does, or any role that grants this access', () => {
    const subject = person([
      { options: { require_session_mfa: true }, allow: { logins: ['root'], node_labels: ANY } },
      { allow: { logins: ['root', 'deploy'], node_labels: ANY } },
    ]);
    const needs = (login, cluster = {}) => requiresMfa(decideSsh(subject, target(), login).granting, cluster);
    expect([needs('root'), needs('deploy'), needs('deploy', { require_session_mfa: true })]).toEqual([
      true,
      false,
      true,
    ]);
  });
});

describe('rules', () => {
  const rule = (side, resources, verbs, where?) => ({ [side]: { rules: [{ resources, verbs, where }] } });
  const everything = rule('allow', '*', '*');
  const resource = (labels, spec = {}) => ({ resource: { kind: 'user', metadata: { name: 'bo', labels }, spec } });
  const session = { session: { id: 's', kind: 'ssh', user: 'bo', participants: ['bo', 'ada'] } };

  test('allow only the kinds and verbs that they name, and a deny of any role comes first', () => {
    const subject = person([
      rule('allow', ['role', 'auth_connector'], ['read']),
      rule('allow', 'node', '*'),
      rule('deny', '*', 'delete'),
    ]);
    const asked = [
      ['role', 'read'],
      ['role', 'readnosecrets'],
      ['oidc', 'read'],
      ['node', 'create'],
      ['role', 'update'],
      ['user', 'read'],
      ['node', 'delete'],
    ];
    expect(asked.map(([kind, verb]) => rulesAllow(subject, kind, verb))).toEqual([
      true,
      true,
      true,
      true,
      false,
      false,
      false,
    ]);
  });

  test('can deny secrets only by denying read, which denies the rest too', () => {
    expect(rulesAllow(person([rule('allow', 'token', 'readnosecrets')]), 'token', 'read')).toBe(false);
    expect(rulesAllow(person([everything, rule('deny', 'token', 'read')]), 'token', 'readnosecrets')).toBe(false);
  });

  test.each([
    ['contains(user.spec.traits["teams"], resource.metadata.labels["team"])', resource({ team: 'red' }), true],
    ['contains(user.spec.traits["teams"], resource.metadata.labels["team"])', resource({}), false],
    ['contains_all(user.spec.roles, resource.spec.roles)', resource({}, { roles: ['r0'] }), true],
    ['!contains(resource.spec.roles, "r0")', resource({}, { roles: ['r0'] }), false],
    ['resource.spec.constructor == ""', resource({}), true],
    ['resource.spec.roles == "r0"', resource({}, { roles: ['r0'] }), false],
    ['contains(session.participants, user.metadata.name)', session, true],
    ['contains(ssh_session.participants, user.metadata.name) && session.user != "ada"', session, true],
    ['session.cluster_name != "x"', session, false],
    ['resource.metadata.name != "x"', undefined, false],
  ])('with where %s allow %j: %s', (where, context, expected) => {
    const subject = person([rule('allow', 'user', 'read', where)], { traits: { teams: ['red'] } });
    expect(rulesAllow(subject, 'user', 'read', context)).toBe(expected);
  });

  test('deny when a where cannot be evaluated, and leave a listing to be filtered by row', () => {
    const subject = person([everything, rule('deny', '*', 'list', 'session.user == "bo"')]);
    expect(rulesAllow(subject, 'role', 'list', resource({}))).toBe(false);
    expect(rulesMayAllow(subject, 'session', 'list')).toBe(true);
    expect(rulesMayAllow(person([everything, rule('deny', '*', 'list')]), 'session', 'list')).toBe(false);
  });

  test('are not given by a role that is held only for named resources', () => {
    const assuming = (resources) =>
      person([], { assumed: [{ id: 'a', roles: [role('admin', everything)], resources, ends: 1 }] });
    expect([[], ['node/one']].map((resources) => rulesAllow(assuming(resources), 'role', 'update'))).toEqual([
      true,
      false,
    ]);
  });
});
