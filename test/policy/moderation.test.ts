import { describe, expect, test } from 'vitest';
import { evaluateModeration, isAwaited, joinModes, needsPresenceChecks, onLeave } from '../../src/policy/moderation.js';
import { ANY, person, role, target } from '../support/policy.js';

const policy = (more = {}) => ({
  name: 'eyes',
  filter: 'contains(user.roles, "warden")',
  kinds: ['ssh'],
  modes: ['moderator'],
  ...more,
});
const watched = (...policies) => ({ allow: { require_session_join: policies } });
const joins = (modes, more = {}) => ({ join_sessions: [{ roles: ['*'], kinds: ['*'], modes, ...more }] });
const warden = role('warden', { allow: joins(['moderator', 'observer', 'peer']) });
const wes = person([warden], { name: 'wes' });
const wil = person([warden], { name: 'wil' });
const as = (subject, mode = 'moderator') => ({ subject, mode });
const verdict = (owner, participants = [], kind = 'ssh') => evaluateModeration({ kind, owner, participants });

describe('a requirement', () => {
  test('applies to the kinds that it names, databases included', () => {
    const owner = person([watched(policy({ kinds: ['db', 'k8s'] }))]);
    expect([verdict(owner, [], 'db').met, verdict(owner, [], 'ssh').met]).toEqual([false, true]);
  });

  test('of every role must be met, and says who is still needed', () => {
    const owner = person([
      watched(
        policy({ count: 2 }),
        policy({ name: '', filter: 'user.name == "cto"', modes: ['moderator', 'observer'] }),
      ),
      watched(policy()),
    ]);
    expect(verdict(owner, [as(wes)])).toEqual({
      met: false,
      needs: [
        'Role r0 needs 1 more moderator matching contains(user.roles, "warden") (eyes), or 1 moderator or observer matching user.name == "cto".',
      ],
      counting: new Set(['wes']),
    });
    expect(verdict(owner, [as(wes), as(wil)]).met).toBe(true);
  });

  test('comes with an assumed role too', () => {
    const assumed = [{ id: 'a', roles: [role('prod', watched(policy()))], resources: ['node/one'], ends: 1 }];
    expect(verdict(person([], { assumed })).met).toBe(false);
  });

  test('is not met by someone whose mode is denied, nor by a filter that fails', () => {
    expect(
      verdict(person([watched(policy())]), [as(person([warden, { deny: joins(['moderator']) }], { name: 'x' }))]).met,
    ).toBe(false);
    expect(
      verdict(person([watched(policy({ filter: '!contains(email.local(user.name), "a")' }))]), [as(wes)]).met,
    ).toBe(false);
  });

  test('pauses only when every applicable policy says so', () => {
    const pausing = policy({ on_leave: 'pause' });
    expect(onLeave(person([watched(pausing), watched(pausing, policy({ kinds: ['db'] }))]), 'ssh')).toBe('pause');
    expect(onLeave(person([watched(pausing, policy())]), 'ssh')).toBe('terminate');
  });

  test('brings presence checks when the session needed a passkey, or its own role requires one', () => {
    const mfa = { options: { require_session_mfa: true } };
    expect(needsPresenceChecks(person([watched(policy())]), 'ssh', true)).toBe(true);
    expect(needsPresenceChecks(person([{ ...watched(policy()), ...mfa }]), 'ssh', false)).toBe(true);
    expect(needsPresenceChecks(person([watched(policy()), mfa]), 'ssh', false)).toBe(false);
  });
});

describe('a joiner', () => {
  const free = person([{}], { name: 'owner' });
  const vault = role('vault', watched(policy()));
  const junior = person([vault, warden], { name: 'junior' });

  test('whose own sessions need moderators is a peer only while those attend', () => {
    const modes = (...participants) => joinModes(junior, { kind: 'ssh', owner: free, participants });
    expect(modes()).toEqual(['moderator', 'observer']);
    expect(modes(as(junior))).not.toContain('peer');
    expect(modes(as(wes, 'observer'))).not.toContain('peer');
    expect(modes(as(wes))).toContain('peer');
  });

  test("by roles alone, is a peer when the session's requirements cover their own", () => {
    expect(joinModes(junior, { kind: 'ssh', owner: person([vault]) })).toContain('peer');
    expect(joinModes(junior, { kind: 'ssh', owner: person([watched(policy({ filter: 'true' }))]) })).not.toContain(
      'peer',
    );
    expect(joinModes(junior, { kind: 'ssh', owner: free })).not.toContain('peer');
  });

  test('is awaited only while a requirement that they would count for is unmet', () => {
    const awaited = (joiner, ...participants) =>
      isAwaited(joiner, { kind: 'ssh', owner: person([vault]), participants });
    const watcher = person([{ allow: joins(['moderator']) }], { name: 'x' });
    expect(awaited(as(wes))).toBe(true);
    expect([awaited(as(wes), as(wil)), awaited(as(wes, 'peer')), awaited(as(watcher))]).toEqual([false, false, false]);
  });

  test('with only old roles is a peer where they could use the login, in an unmoderated SSH session', () => {
    const old = person([role('old', { allow: { logins: ['deploy'], node_labels: ANY } }, 'v4')], { name: 'old' });
    const session = { kind: 'ssh', owner: free, participants: [], ssh: { node: target(), login: 'deploy' } };
    expect(joinModes(old, session)).toEqual(['peer']);
    for (const change of [
      { ssh: { node: target(), login: 'root' } },
      { ssh: { login: 'deploy' } },
      { kind: 'db' },
      { owner: person([vault]) },
    ]) {
      expect(joinModes(old, { ...session, ...change })).toEqual([]);
    }
    expect(joinModes(person([], { name: 'nobody' }), { kind: 'ssh', owner: free })).toEqual([]);
  });
});
