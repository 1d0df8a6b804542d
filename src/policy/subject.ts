import { type HeldRole, holdRole, type Role } from './role.js';
import { compareText, type Person, type Traits } from './values.js';

/** An approved request that is in force. */
export interface Assumed {
  id: string;
  roles: readonly Role[];
  /** As `node/web-1`. Empty for a request for roles. */
  resources: readonly string[];
  ends: number;
}

/** A request that a credential names, but that gives nothing now. */
export interface Lapsed {
  id: string;
  /** Completes "Access request … ": `has expired`. */
  why: string;
}

/** A person with their roles expanded: all that a decision needs to know about them. */
export interface Subject extends Person {
  /** Standing and assumed, in order of name, so that no result depends on the order in which they were given. */
  roles: readonly HeldRole[];
  standing: readonly HeldRole[];
  /** The ids of the requests in force. */
  requests: readonly string[];
  lapsed: readonly Lapsed[];
  /** When the first of the requests in force ends. */
  ends: number | undefined;
  /** While a request for resources is in force: the only targets that can be reached at all. */
  only: ReadonlySet<string> | undefined;
}

const byName = (a: Role, b: Role): number => compareText(a.name, b.name);

function assumedRoles(assumed: readonly Assumed[], traits: Traits): HeldRole[] {
  const roles = new Map(assumed.flatMap((request) => request.roles.map((role) => [role.name, role])));
  return [...roles.values()].map((role) => {
    const sources = assumed.filter((request) => request.roles.some(({ name }) => name === role.name));
    const isLimited = sources.every(({ resources }) => resources.length > 0);
    return holdRole(role, traits, isLimited ? new Set(sources.flatMap(({ resources }) => resources)) : undefined);
  });
}

export function makeSubject(
  user: { name: string; traits: Traits; roles: readonly Role[] },
  assumed: readonly Assumed[] = [],
  lapsed: readonly Lapsed[] = [],
): Subject {
  const { name, traits } = user;
  const own = new Map(user.roles.map((role) => [role.name, role]));
  const standing = [...own.values()].map((role) => holdRole(role, traits)).sort(byName);
  const roles = [...standing, ...assumedRoles(assumed, traits).filter((role) => !own.has(role.name))].sort(byName);
  const resources = assumed.flatMap((request) => request.resources);
  return {
    name,
    traits,
    roleNames: roles.map((role) => role.name),
    roles,
    standing,
    requests: assumed.map(({ id }) => id),
    lapsed,
    ends: assumed.length > 0 ? Math.min(...assumed.map(({ ends }) => ends)) : undefined,
    only: resources.length > 0 ? new Set(resources) : undefined,
  };
}

/** The person as requests see them: with their standing roles alone. */
export function standingPerson({ name, traits, standing }: Subject): Person {
  return { name, traits, roleNames: standing.map((role) => role.name) };
}
