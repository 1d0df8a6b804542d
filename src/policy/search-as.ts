import { rolesReaching } from './database.js';
import { reach, type Target, usableNames } from './reach.js';
import { requestableRoles } from './request.js';
import type { Role, TargetKind } from './role.js';
import { makeSubject, type Subject } from './subject.js';

/** The person as they would be with some more roles. */
export function withRoles({ name, traits, standing }: Subject, roles: readonly Role[]): Subject {
  return makeSubject({ name, traits, roles: [...standing, ...roles] });
}

/** The names of the roles through which the person can make some connection to a target. */
export function rolesOpening(subject: Subject, kind: TargetKind, target: Target): string[] {
  if (kind === 'db') return rolesReaching(subject, target).map(({ name }) => name);
  const matching = reach(subject, kind, target);
  if (!Array.isArray(matching)) return [];
  return matching.filter((role) => usableNames(subject, [role], 'logins').length > 0).map(({ name }) => name);
}

/** Gives, for a target, the roles that the person may request and that would open it, each taken by itself. */
export function requestableFor(
  subject: Subject,
  existing: ReadonlyMap<string, Role>,
  forResources: boolean,
): (kind: TargetKind, target: Target) => string[] {
  const candidates = requestableRoles(subject, existing.keys(), forResources)
    .flatMap((name) => existing.get(name) ?? [])
    .map((role) => ({ name: role.name, holder: withRoles(subject, [role]) }));
  return (kind, target) =>
    candidates.filter(({ name, holder }) => rolesOpening(holder, kind, target).includes(name)).map(({ name }) => name);
}
