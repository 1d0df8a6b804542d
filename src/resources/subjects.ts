import type { Clock } from '../../session/clock.js';
import type { Identity } from '../../session/permit.js';
import { Refusal } from '../../session/refusal.js';
import { type AccessRequest, whyUnusable } from '../policy/request.js';
import type { Role } from '../policy/role.js';
import { type Assumed, type Lapsed, makeSubject, type Subject } from '../policy/subject.js';
import type { Traits } from '../policy/values.js';
import { MINUTE } from './duration.js';
import { lockOn, unreadable } from './locks.js';
import type { Tables } from './tables.js';

/** More than are active at once in a large cluster. A subject of 50 roles takes some 100 KiB. */
const MOST_CACHED_SUBJECTS = 2000;
/** A credential may seem this much older than its user, when another instance's clock is behind. */
const CLOCK_SKEW_MS = MINUTE;

export type Credential = Pick<Identity, 'user' | 'issued' | 'requests'>;

export interface Subjects {
  /**
   * The holder of a credential, now. Throws a Refusal when the user is gone, the credential is void, the user or one
   * of their roles is locked, or a role is missing. A request that gives nothing now is left out, and is in `lapsed`.
   */
  subjectOf(credential: Credential): Subject;
  /** A user with their standing roles, whether locked or not. For questions about them, never for access. */
  subjectNamed(user: string): Subject;
  /** Credentials that were issued, and requests that were made, before this time are void. */
  voidBefore(user: string): number;
  /** A request that has been voided, as one that expired at that moment. Any other is given back as it is. */
  unlessVoid(request: AccessRequest): AccessRequest;
}

interface Cached {
  subject: Subject;
  lock: Refusal | undefined;
  notBefore: number;
}

const unknownUser = (name: string): Refusal =>
  new Refusal('unauthenticated', 'unknown_user', `There is no user named ${name}.`);

/** `forget` must be called after every change to what subjects are made of, and at every time in `nextMoment`. */
export function createSubjects(tables: Tables, clock: Clock): Subjects & { forget(): void; nextMoment(): number } {
  const cache = new Map<string, Cached>();
  let moment: number | undefined;

  function roleNamed(name: string): Role | Refusal {
    const row = tables.row('role', name);
    if (row) return row.value?.compiled ?? unreadable('role', row);
    const hint = 'An administrator must create it, or take it from the user.';
    return new Refusal('denied', 'missing_role', `The role ${name} does not exist.`, { hint });
  }

  /** A role that is missing might have denied something, so nobody goes on without it. */
  function userNamed(name: string): { name: string; traits: Traits; roles: Role[] } {
    const row = tables.row('user', name);
    if (!row) throw unknownUser(name);
    if (!row.value) throw unreadable('user', row);
    const { roles = [], traits = {} } = row.value.resource.spec;
    const held = roles.map(roleNamed).map((role) => {
      if (role instanceof Refusal) throw role;
      return role;
    });
    return { name, traits, roles: held };
  }

  function voidBefore(user: string): number {
    const row = tables.row('void', user);
    if (row && !row.value) throw unreadable('void', row);
    const created = tables.row('user', user)?.value?.created ?? 0;
    return Math.max(row?.value?.before ?? 0, created - CLOCK_SKEW_MS);
  }

  function assume(id: string, requester: Subject): Assumed | Lapsed {
    const request = tables.row('access_request', id)?.value;
    if (request?.user !== requester.name || request.created < voidBefore(request.user)) {
      return { id, why: 'does not exist, or was deleted' };
    }
    const why = whyUnusable(request, requester, clock.now());
    if (why) return { id, why };
    const lock = lockOn(tables, { request: id });
    if (lock) return { id, why: lock.message.replace(`Access request ${id} `, '').replace(/\.$/, '') };
    const roles = request.roles.map(roleNamed).filter((role): role is Role => !(role instanceof Refusal));
    if (roles.length < request.roles.length) return { id, why: 'is for a role that no longer exists' };
    return { id, roles, resources: request.resources, ends: request.ends };
  }

  function build(name: string, requests: readonly string[]): Cached {
    let subject: Subject;
    if (requests.length === 0) subject = makeSubject(userNamed(name));
    else {
      const standing = cached(name, []).subject;
      const outcomes = [...new Set(requests)].map((id) => assume(id, standing));
      const assumed = outcomes.filter((outcome) => 'roles' in outcome);
      subject = makeSubject(
        userNamed(name),
        assumed,
        outcomes.filter((outcome) => 'why' in outcome),
      );
    }
    return { subject, lock: lockOn(tables, { user: name, roles: subject.roleNames }), notBefore: voidBefore(name) };
  }

  /** The next time at which a subject may change although nothing was written. */
  function nextMoment(): number {
    if (moment !== undefined) return moment;
    const now = clock.now();
    const expiries = (['user', 'role', 'lock'] as const).flatMap((table) =>
      tables.rows(table).map((row) => row.expires),
    );
    const windows = tables
      .rows('access_request')
      .flatMap(({ value }) => (value?.state === 'APPROVED' ? [value.starts, value.ends] : []));
    moment = Number.POSITIVE_INFINITY;
    for (const time of [...expiries, ...windows]) if (time !== undefined && time > now) moment = Math.min(moment, time);
    return moment;
  }

  function forget(): void {
    cache.clear();
    moment = undefined;
  }

  function cached(name: string, requests: readonly string[]): Cached {
    if (clock.now() >= nextMoment()) forget();
    nextMoment();
    const key = JSON.stringify([name, requests]);
    const entry = cache.get(key) ?? build(name, requests);
    // The least recently used is first in the map.
    cache.delete(key);
    cache.set(key, entry);
    if (cache.size > MOST_CACHED_SUBJECTS) cache.delete(cache.keys().next().value ?? '');
    return entry;
  }

  return {
    forget,
    nextMoment,
    voidBefore,
    unlessVoid(request) {
      const voided = voidBefore(request.user) - 1;
      if (request.created > voided) return request;
      return { ...request, ends: Math.min(request.ends, voided), pendingUntil: Math.min(request.pendingUntil, voided) };
    },
    subjectNamed: (user) => cached(user, []).subject,
    subjectOf({ user, issued, requests }) {
      const { subject, lock, notBefore } = cached(user, requests);
      if (issued < notBefore) {
        throw new Refusal('unauthenticated', 'credential_void', 'This login was revoked.', { hint: 'Log in again.' });
      }
      if (lock) throw lock;
      return subject;
    },
  };
}
