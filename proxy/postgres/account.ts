import { Refusal } from '../../session/refusal.js';
import { type Admin, hasGrantOptions, mayBecome, quote, sqlStateOf } from './admin.js';
import { PostgresRefusal } from './messages.js';
import { runIfPermitted } from './revoke.js';

/**
 * Its plain members are the accounts that we created; its members with ADMIN OPTION are the admin users. It holds no
 * privilege, and no member can leave it.
 */
export const MARKER_ROLE = 'chaperone-auto-user';

/**
 * The admin user must be able to become an account, to end its backends, and must not inherit from it: it would then
 * grant with rights that vanish when that person leaves. Before 16 that takes a NOINHERIT role in between.
 */
const BRIDGE_ROLE = 'chaperone-auto-admin';

export const RESERVED_ROLES: readonly string[] = [MARKER_ROLE, BRIDGE_ROLE];

export interface Account {
  name: string;
  oid: number;
  ours: boolean;
  /** The admin user may SET ROLE to it. */
  assumable: boolean;
  canLogIn: boolean;
  /** What it is a member of, the marker aside. */
  roles: string[];
  /** Who is a member of it, admin users aside. */
  members: string[];
  /** The databases for which it has settings; null stands for all. */
  settings: (string | null)[];
}

const accountQuery = (admin: Admin): string => `WITH marked AS (
  SELECT member, bool_or(admin_option) AS admin FROM pg_auth_members
  WHERE roleid = (SELECT oid FROM pg_roles WHERE rolname = $2) GROUP BY member)
SELECT rolname AS name, r.oid, rolcanlogin AS "canLogIn", ${mayBecome(admin, 'r.oid')} AS assumable,
  NOT rolsuper AND rolname <> current_user AND EXISTS (SELECT FROM marked WHERE member = r.oid AND NOT admin) AS ours,
  ARRAY(SELECT DISTINCT pg_get_userbyid(roleid)::text FROM pg_auth_members
    WHERE member = r.oid AND pg_get_userbyid(roleid) <> $2) AS roles,
  ARRAY(SELECT DISTINCT pg_get_userbyid(member)::text FROM pg_auth_members
    WHERE roleid = r.oid AND pg_get_userbyid(member) NOT IN (current_user, '${BRIDGE_ROLE}')
    AND member NOT IN (SELECT member FROM marked WHERE admin)) AS members,
  ARRAY(SELECT datname::text FROM pg_db_role_setting LEFT JOIN pg_database d ON d.oid = setdatabase
    WHERE setrole = r.oid) AS settings
FROM pg_roles r WHERE rolname = $1`;

const OWN_ROLE = `SELECT EXISTS (SELECT FROM pg_auth_members
  WHERE roleid = r.oid AND admin_option AND pg_get_userbyid(member) = current_user) AS joined
FROM pg_roles r WHERE rolname = $1`;

export async function readAccount(admin: Admin, name: string): Promise<Account | undefined> {
  if (!admin.keepsUtf8 && /\P{ASCII}/u.test(name))
    throw new PostgresRefusal(
      '22021',
      'invalid',
      'db_name_invalid',
      `The database ${admin.database} is not in UTF-8.`,
      {
        hint: 'An account whose name has letters outside ASCII cannot be provisioned there. Use a shared account.',
      },
    );
  return (await admin.rows<Account>(accountQuery(admin), [name, MARKER_ROLE]))[0];
}

export function notOurs(name: string): Refusal {
  return new Refusal(
    'denied',
    'db_account_not_ours',
    `The database has an account ${name} that the proxy did not create.`,
    {
      hint: 'It is never taken over. A DBA can rename or drop it.',
    },
  );
}

async function ensureOwnRole(admin: Admin, name: string): Promise<void> {
  const find = async (): Promise<{ joined: boolean } | undefined> =>
    (await admin.rows<{ joined: boolean }>(OWN_ROLE, [name]))[0];
  const found = await find();
  if (!found) await admin.run([`CREATE ROLE ${quote(name)} NOLOGIN NOINHERIT`]);
  if (!(found ?? (await find()))?.joined)
    await admin.run([`GRANT ${quote(name)} TO ${quote(admin.user)} WITH ADMIN OPTION`]);
}

/** An account with no login and no privilege, made and marked in one transaction. */
export async function ensureAccount(admin: Admin, name: string): Promise<{ account: Account; created: boolean }> {
  const found = await readAccount(admin, name);
  if (found && !found.ours) throw notOurs(name);
  if (found?.assumable) return { account: found, created: false };
  for (const role of hasGrantOptions(admin) ? [MARKER_ROLE] : RESERVED_ROLES) await ensureOwnRole(admin, role);
  const holder = hasGrantOptions(admin) ? `${quote(admin.user)} WITH INHERIT FALSE, SET TRUE` : quote(BRIDGE_ROLE);
  const create = found ? [] : [`CREATE ROLE ${quote(name)} NOLOGIN IN ROLE ${quote(MARKER_ROLE)}`];
  await admin.run([...create, `GRANT ${quote(name)} TO ${holder}`]);
  const account = await readAccount(admin, name);
  if (!account) throw new Error('the account was dropped as soon as it was created');
  return { account, created: !found };
}

/** Also undoes what a user can do to their own account: a password, and settings for later sessions. */
export function lockOut(admin: Admin, { name, settings }: Account): Promise<void> {
  const alter = `ALTER ROLE ${quote(name)}`;
  const resets = settings.map(
    (database) => `${alter}${database === null ? '' : ` IN DATABASE ${quote(database)}`} RESET ALL`,
  );
  return admin.run([`${alter} NOLOGIN PASSWORD NULL`, ...resets]);
}

/** Gives, in words, the memberships that are beyond the admin user's power. */
export async function revokeMemberships(admin: Admin, { name, roles, members }: Account): Promise<string[]> {
  if (roles.length === 0 && members.length === 0) return [];
  for (const role of roles) await runIfPermitted(admin, [`REVOKE ${quote(role)} FROM ${quote(name)} CASCADE`]);
  for (const member of members) await runIfPermitted(admin, [`REVOKE ${quote(name)} FROM ${quote(member)} CASCADE`]);
  const after = await readAccount(admin, name);
  return [
    ...(after?.roles ?? []).map((role) => `membership of ${name} in ${role}`),
    ...(after?.members ?? []).map((member) => `membership of ${member} in ${name}`),
  ];
}

/** False when the account owns something, or has privileges in another database. */
export async function dropAccount(admin: Admin, { name }: Account): Promise<boolean> {
  try {
    return await runIfPermitted(admin, [`DROP ROLE ${quote(name)}`]);
  } catch (error) {
    if (sqlStateOf(error) === '2BP01') return false;
    throw error;
  }
}

export interface RoleStanding {
  name: string;
  exists: boolean;
  /** An admin user, the marker, or someone's provisioned account. */
  managed: boolean;
  grantable: boolean;
}

const ROLES = `SELECT name, r.oid IS NOT NULL AS exists,
  name IN (current_user, $2, '${BRIDGE_ROLE}')
    OR EXISTS (SELECT FROM pg_auth_members WHERE member = r.oid AND pg_get_userbyid(roleid) = $2) AS managed,
  me.rolsuper OR NOT r.rolsuper AND (pg_has_role(r.oid, 'MEMBER WITH ADMIN OPTION') OR me.rolcreaterole AND $3) AS grantable
FROM unnest($1::text[]) name LEFT JOIN pg_roles r ON r.rolname::text = name, pg_roles me WHERE me.rolname = current_user`;

/** Whether each of `db_roles` can be granted. Before 16, CREATEROLE was enough for any role but a superuser. */
export async function readRoles(admin: Admin, names: readonly string[]): Promise<RoleStanding[]> {
  return names.length === 0 ? [] : admin.rows(ROLES, [names, MARKER_ROLE, !hasGrantOptions(admin)]);
}

/** What a DBA must run before the role can be granted. */
export function roleRemedy({ name, exists, grantable }: RoleStanding, admin: Admin): string[] {
  const delegate = `GRANT ${quote(name)} TO ${quote(admin.user)} WITH ADMIN OPTION;`;
  if (!exists) return [`CREATE ROLE ${quote(name)};`, ...(hasGrantOptions(admin) ? [delegate] : [])];
  return grantable ? [] : [delegate];
}
