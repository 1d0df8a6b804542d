import { describe, expect, test } from 'vitest';
import { draftRequest, requestableRoles, stateAt, whyUnusable } from '../../src/policy/request.js';
import { approvalsNeeded, couldBeApproved, mayReview, withDecision, withReview } from '../../src/policy/review.js';
import { rolesFromClaims } from '../../src/policy/role-matcher.js';
import { DAY, HOUR } from '../../src/resources/duration.js';
import { person, role } from '../support/policy.js';

const existing = [role('db-ro'), role('db-rw'), role('web'), role('brief', { options: { max_session_ttl: '1h' } })];
const roles = new Map(existing.map((each) => [each.name, each]));
const at = { id: 'id', now: 0, loginEnds: 12 * HOUR, roles };
const asks = (request, side = 'allow') => ({ [side]: { request } });
const draft = (held, ask = {}, traits = {}) => draftRequest(person(held, { traits }), { roles: ['web'], ...ask }, at);
const code = (expected) => expect.objectContaining({ code: expected });
const reviewer = (name, more = {}, traits = {}) =>
  person([{ allow: { review_requests: { roles: ['*'], ...more } } }], { name, traits });
const approve = { state: 'APPROVED' };

describe('what may be requested', () => {
  test.each([
    [{ roles: ['web', 'absent'] }, ['web']],
    [{ roles: ['db-*'] }, ['db-ro', 'db-rw']],
    [{ roles: ['^(web|db-ro)$'] }, ['db-ro', 'web']],
    [{ roles: ['{{regexp.match("b-r")}}'] }, ['db-ro', 'db-rw']],
    [{ roles: ['db-{{regexp.not_match("w$")}}'] }, ['db-ro']],
    [{ claims_to_roles: [{ claim: 'groups', value: '^team-(.*)$', roles: ['${1}-ro', '$1_x'] }] }, ['db-ro']],
    [{ claims_to_roles: [{ claim: 'groups', value: '*-db', roles: ['^db-.*$'] }] }, ['db-ro', 'db-rw']],
    [{ claims_to_roles: [{ claim: 'groups', value: 'TEAM-db', roles: ['*'] }] }, []],
    [{ search_as_roles: ['web'] }, []],
  ])('with %j is %j', (request, expected) => {
    expect(requestableRoles(person([asks(request)], { traits: { groups: ['team-db'] } }), roles.keys())).toEqual(
      expected,
    );
  });

  test('for resources is search_as_roles less both deny lists', () => {
    const subject = person([
      asks({ search_as_roles: ['db-*', 'web'], roles: ['db-rw'] }),
      asks({ roles: ['db-ro'], search_as_roles: ['db-rw'] }, 'deny'),
    ]);
    expect(requestableRoles(subject, roles.keys(), true)).toEqual(['web']);
    expect(requestableRoles(subject, roles.keys())).toEqual(['db-rw']);
  });

  test('must exist, and does not grow with assumed roles, for reviewers either', () => {
    expect(() => draft([asks({ roles: ['*'] })], { roles: ['absent'] })).toThrow(code('role_not_requestable'));
    const wide = role('wide', { allow: { request: { roles: ['*'] }, review_requests: { roles: ['*'] } } });
    const assuming = person([], { name: 'bo', assumed: [{ id: 'a', roles: [wide], resources: [], ends: 1 }] });
    expect(requestableRoles(assuming, roles.keys())).toEqual([]);
    expect(mayReview(assuming, draft([wide]))).toBe(false);
  });

  test('needs a reason only for the roles of the block that requires one, patterns too', () => {
    const held = [asks({ roles: ['db-*'], reason: { mode: 'required' } }), asks({ roles: ['web'] })];
    expect(draft(held).state).toBe('PENDING');
    expect(() => draft(held, { roles: ['db-ro'], reason: ' ' })).toThrow(code('reason_required'));
  });

  test('is annotated by the roles that grant it, less denied values', () => {
    const held = [
      asks({ roles: ['web'], annotations: { team: ['{{external.teams}}', 'ops'], gone: ['x'] } }),
      asks({ roles: ['db-ro'], annotations: { team: ['dba'] } }),
      asks({ annotations: { team: ['blue'], gone: ['x'] } }, 'deny'),
    ];
    expect(draft(held, {}, { teams: ['red', 'blue'] }).systemAnnotations).toEqual({ team: ['ops', 'red'] });
  });

  test("by a connector's claims is every name that the captures give", () => {
    const mappings = [{ claim: 'groups', value: 'team-*', roles: ['$1-ro', 'base'] }];
    expect(rolesFromClaims(mappings, { groups: ['team-a', 'team-b', 'Team-c'] })).toEqual(['a-ro', 'b-ro', 'base']);
  });
});

describe('the time of a request', () => {
  const upTo = (max_duration, names = ['web']) => asks({ roles: names, max_duration });

  test.each([
    ['the present login', [upTo(undefined)], {}, 12 * HOUR],
    ["the requested role's max_session_ttl", [upTo(undefined, ['brief'])], { roles: ['brief'] }, HOUR],
    ['max_duration, beyond the login', [upTo('10d')], {}, 10 * DAY],
    [
      'the smallest max_duration of the granting roles',
      [upTo('3d'), upTo('2d', ['db-ro']), upTo('1h', ['db-rw']), upTo(undefined)],
      { roles: ['web', 'db-ro'] },
      2 * DAY,
    ],
    ['--max-duration, when that is shorter', [upTo('3d')], { maxDurationMs: HOUR }, HOUR],
    ['--session-ttl, when that is shorter', [upTo('3d')], { sessionTtlMs: HOUR }, HOUR],
    ['the login, though more is asked for', [upTo(undefined)], { maxDurationMs: 5 * DAY }, 12 * HOUR],
  ])('ends with %s', (_title, held, ask, ends) => expect(draft(held, ask).ends).toBe(ends));

  test('is pending for at most seven days, and no longer than the access would last', () => {
    const request = draft([upTo('10d')], { pendingMs: 9 * DAY });
    expect([stateAt(request, 7 * DAY - 1), stateAt(request, 7 * DAY)]).toEqual(['PENDING', 'EXPIRED']);
    expect(() => withReview(request, reviewer('bo'), approve, 7 * DAY)).toThrow(code('request_closed'));
    expect(draft([upTo('1h')]).pendingUntil).toBe(HOUR);
  });

  test('can start later without ending later, and is checked again at each use', () => {
    const held = [upTo('4h')];
    const request = withReview(draft(held, { starts: HOUR }), reviewer('bo'), approve, 1);
    const why = (now, subject = person(held)) => whyUnusable(request, subject, now);
    expect([why(HOUR - 1), why(HOUR), why(4 * HOUR)]).toEqual([
      expect.stringMatching(/^starts at/),
      undefined,
      'has expired',
    ]);
    expect(why(HOUR, person([]))).toMatch(/no longer request/);
    expect(() => draft(held, { starts: 4 * HOUR })).toThrow(code('starts_too_late'));
  });
});

describe('a review', () => {
  const thresholds = [
    { approve: 3, deny: 2 },
    {
      approve: 1,
      filter:
        'contains(reviewer.traits["rank"], "lead") && contains(review.annotations["ticket"], "1") && review.reason != ""',
    },
  ];
  const request = draft([asks({ roles: ['web'], thresholds })]);
  const lead = reviewer('lee', {}, { rank: ['lead'] });

  test('counts for each threshold whose filter it passes', () => {
    const plain = withReview(request, lead, approve, 1);
    expect(plain.reviews[0].counted).toEqual([[0, 0]]);
    expect(approvalsNeeded(plain)[0]).toMatch(/^Role r0 needs 2 more approvals, or 1 approval where contains/);
    expect(withReview(request, lead, { ...approve, reason: 'ok', annotations: { ticket: ['1'] } }, 1)).toMatchObject({
      state: 'APPROVED',
      reviews: [
        {
          counted: [
            [0, 0],
            [0, 1],
          ],
        },
      ],
    });
  });

  test('is spent even when it passes no filter', () => {
    const picky = draft([
      asks({ roles: ['web'], thresholds: [{ approve: 1, deny: 1, filter: 'review.reason != ""' }] }),
    ]);
    const spent = withReview(picky, lead, approve, 1);
    expect(spent.state).toBe('PENDING');
    expect(() => withReview(spent, lead, { ...approve, reason: 'now' }, 2)).toThrow(code('already_reviewed'));
  });

  test('needs the where of its allow block to hold, and is barred by a deny whose where fails', () => {
    const failing = { deny: { review_requests: { roles: ['*'], where: 'contains(email.local(request.roles), "a")' } } };
    expect(mayReview(reviewer('bo', { where: 'contains(request.roles, "web")' }), request)).toBe(true);
    expect(mayReview(reviewer('bo', { where: 'request.reason != ""' }), request)).toBe(false);
    expect(
      mayReview(person([{ allow: { review_requests: { roles: ['*'] } } }, failing], { name: 'bo' }), request),
    ).toBe(false);
  });

  test('is foreseen to be too few only when it surely is', () => {
    const two = draft([asks({ roles: ['web'], thresholds: [{ approve: 2, filter: 'review.reason != ""' }] })]);
    expect(couldBeApproved(two, [lead, reviewer('ada'), person([], { name: 'x' })])).toBe(false);
    expect(couldBeApproved(two, [lead, reviewer('bo')])).toBe(true);
  });
});

test('an outright decision may narrow the roles, but not widen them, nor be on your own request', () => {
  const request = draft([asks({ roles: ['*'] })], { roles: ['web', 'db-ro'] });
  const approved = withDecision(request, 'boss', { ...approve, roles: ['web'], annotations: { a: ['b'] } }, 1);
  expect(approved).toMatchObject({
    state: 'APPROVED',
    roles: ['web'],
    resolution: { by: 'boss', annotations: { a: ['b'] } },
  });
  expect(() => withDecision(request, 'boss', { ...approve, roles: ['db-rw'] }, 1)).toThrow(code('role_not_requested'));
  expect(() => withDecision(request, 'ada', approve, 1)).toThrow(code('own_request'));
  expect(() => withDecision(approved, 'boss', approve, 2)).toThrow(code('request_closed'));
  const revoked = withDecision(approved, 'boss', { state: 'DENIED' }, 2);
  expect(() => withDecision(revoked, 'boss', approve, 3)).toThrow(code('request_closed'));
});
