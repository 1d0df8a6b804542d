import { covers } from './expansion.js';
import { type Denial, denial, deniedName, failure, reach, type Target, usableNames } from './reach.js';
import type { HeldRole } from './role.js';
import type { Subject } from './subject.js';
import { sortedSet } from './values.js';

/** A `db` resource. One that is only imagined, as in a policy test, has no `spec`. */
export interface Database extends Target {
  spec?: { admin_user?: { name?: string | undefined } | undefined } | undefined;
}

export interface Provisioned {
  mode: 'keep' | 'best_effort_drop';
  /** The roles that enable provisioning and match the database. Only they supply privileges. */
  roles: readonly HeldRole[];
  dbRoles: readonly string[];
  hasPermissions: boolean;
}

export interface DatabaseAccess {
  allowed: true;
  /** The roles that allow the labels together with the database user and name. */
  granting: readonly HeldRole[];
  /** The Postgres database: the user's name, if none was given. */
  databaseName: string;
  /** Undefined for a shared account. */
  provisioned: Provisioned | undefined;
}

/** What a listing shows. A lone `*` stands for any name that is not denied. */
export interface DatabaseChoices {
  users: string[];
  names: string[];
  provisioning: Provisioned['mode'] | undefined;
  dbRoles: readonly string[];
}

export function provisioningMode({ options }: Pick<HeldRole, 'options'>): Provisioned['mode'] | 'off' {
  return options.create_db_user_mode || (options.create_db_user ? 'keep' : 'off');
}

export function provisionedBy(subject: Subject, matching: readonly HeldRole[]): Provisioned | undefined {
  const roles = matching.filter((role) => provisioningMode(role) !== 'off');
  if (roles.length === 0) return undefined;
  const allowed = sortedSet(roles.flatMap((role) => [...role.allow.dbRoles.names]));
  return {
    mode: roles.map(provisioningMode).includes('best_effort_drop') ? 'best_effort_drop' : 'keep',
    roles,
    dbRoles: allowed.filter((name) => !subject.roles.some((role) => covers(role.deny.dbRoles, name))),
    hasPermissions: roles.some((role) => role.allow.permissions.length > 0),
  };
}

/** Why an account cannot be provisioned for the person here, whatever they ask for. */
export function provisioningObstacle(subject: Subject, db: Database, provisioned: Provisioned): Denial | undefined {
  for (const role of subject.roles) {
    if (role.deny.dbRoles.error !== undefined) return failure(role, 'deny.db_roles', role.deny.dbRoles.error);
  }
  if (provisioned.hasPermissions && provisioned.dbRoles.length > 0) {
    const names = provisioned.roles.map((role) => role.name).join(', ');
    const reason = `Both db_roles and db_permissions are in effect (from ${names}); only one of them can be.`;
    return denial('db_roles_and_permissions', reason);
  }
  if (db.spec && !db.spec.admin_user?.name) {
    return denial('db_no_admin_user', 'A role asks for an automatic user, but the db resource has no admin_user.');
  }
  return undefined;
}

function userDenial(subject: Subject, db: Database, user: string, provisioned?: Provisioned): Denial | undefined {
  if (user === db.spec?.admin_user?.name) {
    return denial('db_admin_user', `${user} is the database's admin user, which no role reaches.`);
  }
  if (!provisioned) return deniedName(subject, 'dbUsers', user);
  if (user === subject.name) return undefined;
  return denial('db_user_not_own_name', `Users are provisioned here, so the database user must be ${subject.name}.`);
}

/** Accounts that were provisioned for others are known only to the Postgres server; its front end refuses those. */
export function decideDatabase(subject: Subject, db: Database, user: string, name: string): DatabaseAccess | Denial {
  const matching = reach(subject, 'db', db);
  if (!Array.isArray(matching)) return matching;
  const databaseName = name || user;
  const provisioned = provisionedBy(subject, matching);
  const denied = userDenial(subject, db, user, provisioned) ?? deniedName(subject, 'dbNames', databaseName);
  if (denied) return denied;

  const withUser = provisioned ? matching : matching.filter((role) => covers(role.allow.dbUsers, user));
  if (withUser.length === 0) {
    return denial('db_user_not_allowed', `No role allows the database user ${user} on this database.`);
  }
  const granting = withUser.filter((role) => covers(role.allow.dbNames, databaseName));
  if (granting.length === 0) {
    return denial('db_name_not_allowed', `No role allows the database name ${databaseName} for ${user} here.`);
  }
  const obstacle = provisioned && provisioningObstacle(subject, db, provisioned);
  return obstacle ?? { allowed: true, granting, databaseName, provisioned };
}

/** The roles through which some connection to the database is allowed. With none, the person must not see it. */
export function rolesReaching(subject: Subject, db: Database): HeldRole[] {
  const matching = reach(subject, 'db', db);
  if (!Array.isArray(matching)) return [];
  const provisions = matching.some((role) => provisioningMode(role) !== 'off');
  const hasUser = (role: HeldRole): boolean =>
    provisions || usableNames(subject, [role], 'dbUsers').some((user) => user !== db.spec?.admin_user?.name);
  return matching.filter((role) => hasUser(role) && usableNames(subject, [role], 'dbNames').length > 0);
}

/** Undefined when the person cannot reach the database at all. */
export function choicesOn(subject: Subject, db: Database): DatabaseChoices | undefined {
  const roles = rolesReaching(subject, db);
  const matching = roles.length > 0 ? reach(subject, 'db', db) : undefined;
  if (!Array.isArray(matching)) return undefined;
  const provisioned = provisionedBy(subject, matching);
  const users = provisioned ? [subject.name] : usableNames(subject, roles, 'dbUsers');
  return {
    users: users.filter((user) => user !== db.spec?.admin_user?.name),
    names: usableNames(subject, roles, 'dbNames'),
    provisioning: provisioned?.mode,
    dbRoles: provisioned?.dbRoles ?? [],
  };
}
