import { type Admin, mayBecome, quote, sqlStateOf } from './admin.js';
import { clausesOf, type Grant, inTransactions } from './grant-plan.js';

interface Held extends Grant {
  grantor: string;
  /** The start of the statement, for default privileges. */
  prefix: string;
  /** The admin user may act as the grantor. */
  assumable: boolean;
  /** The admin user has the grantor's rights, and can use the object's schema, without which it cannot name it. */
  direct: boolean;
}

const inSchema = (column: string): string => `has_schema_privilege(${column}, 'USAGE')`;

/** Catalogue, the type for REVOKE, the object's name, its ACL, and whether the admin user can name it. */
const SOURCES = [
  [
    'pg_class',
    `CASE relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END`,
    'oid::regclass',
    'relacl',
    inSchema('relnamespace'),
  ],
  ['pg_proc', `'ROUTINE'`, 'oid::regprocedure', 'proacl', inSchema('pronamespace')],
  ['pg_type', `'TYPE'`, 'oid::regtype', 'typacl', inSchema('typnamespace')],
  ['pg_namespace', `'SCHEMA'`, 'quote_ident(nspname)', 'nspacl', 'true'],
  ['pg_database', `'DATABASE'`, 'quote_ident(datname)', 'datacl', 'true'],
  ['pg_language', `'LANGUAGE'`, 'quote_ident(lanname)', 'lanacl', 'true'],
  ['pg_largeobject_metadata', `'LARGE OBJECT'`, 'oid', 'lomacl', 'true'],
  ['pg_foreign_server', `'FOREIGN SERVER'`, 'quote_ident(srvname)', 'srvacl', 'true'],
  ['pg_foreign_data_wrapper', `'FOREIGN DATA WRAPPER'`, 'quote_ident(fdwname)', 'fdwacl', 'true'],
] as const;

const lookups = SOURCES.map(
  ([catalogue, type, name, acl, nameable]) =>
    `SELECT ${type} AS type, ${name}::text AS sql, '' AS prefix, '' AS suffix, ${acl} AS acl, ${nameable} AS nameable
    FROM ${catalogue} WHERE classid = '${catalogue.replace('_metadata', '')}'::regclass AND objsubid = 0 AND oid = objid`,
);

const COLUMNS = `SELECT 'TABLE', attrelid::regclass::text, '', format(' (%I)', attname), attacl,
    (SELECT ${inSchema('relnamespace')} FROM pg_class WHERE oid = attrelid)
  FROM pg_attribute WHERE classid = 'pg_class'::regclass AND objsubid > 0 AND attrelid = objid AND attnum = objsubid`;

const DEFAULTS = `SELECT CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'ROUTINES'
      WHEN 'T' THEN 'TYPES' WHEN 'n' THEN 'SCHEMAS' ELSE 'LARGE OBJECTS' END, '',
    format('ALTER DEFAULT PRIVILEGES FOR ROLE %s %s', defaclrole::regrole,
      CASE WHEN defaclnamespace <> 0 THEN format('IN SCHEMA %s ', defaclnamespace::regnamespace) END), '', defaclacl, true
  FROM pg_default_acl WHERE classid = 'pg_default_acl'::regclass AND oid = objid`;

/** Postgres lists every ACL that names a role in pg_shdepend, except those of the role's own objects. */
const NAMED_HERE = `refclassid = 'pg_authid'::regclass AND refobjid = $1 AND deptype = 'a'
  AND (SELECT oid FROM pg_database WHERE datname = current_database())
    = CASE classid WHEN 'pg_database'::regclass THEN objid ELSE dbid END`;

const heldQuery = (admin: Admin): string => `SELECT type, sql, prefix, pg_get_userbyid(grantor) AS grantor,
  nameable AND pg_has_role(grantor, 'USAGE') AS direct, ${mayBecome(admin, 'grantor')} AS assumable,
  string_agg(privilege_type || suffix, ', ' ORDER BY privilege_type) AS privileges
FROM pg_shdepend, LATERAL (${[...lookups, COLUMNS, DEFAULTS].join('\nUNION ALL ')} OFFSET 0) object, aclexplode(acl) item
WHERE ${NAMED_HERE} AND grantee = $1
GROUP BY type, sql, prefix, suffix, nameable, item.grantor`;

async function heldBy(admin: Admin, oid: number): Promise<Held[]> {
  // Usually there is nothing, and the full query costs more to plan than the rest of an activation.
  if ((await admin.rows(`SELECT FROM pg_shdepend WHERE ${NAMED_HERE} LIMIT 1`, [oid])).length === 0) return [];
  const rows = await admin.rows<Omit<Held, 'privileges'> & { privileges: string }>(heldQuery(admin), [oid]);
  return rows.map((row) => ({ ...row, privileges: [row.privileges] }));
}

function revocations(held: readonly Held[], account: string): string[] {
  const statements = (prefix: string, grants: readonly Grant[]): string[] =>
    clausesOf(grants).map((clause) => `${prefix}REVOKE ${clause} FROM ${quote(account)} CASCADE`);
  const plain = held.filter(({ prefix }) => prefix === '');
  return [...statements('', plain), ...held.flatMap((each) => (each.prefix ? statements(each.prefix, [each]) : []))];
}

/** Runs the statements unless the admin user lacks a right for one of them. */
export async function runIfPermitted(admin: Admin, statements: readonly string[]): Promise<boolean> {
  try {
    await admin.run(statements);
    return true;
  } catch (error) {
    if (sqlStateOf(error) === '42501') return false;
    throw error;
  }
}

/**
 * Revokes what the account really holds in this database, whoever granted it and whatever was renamed since. Gives
 * what is beyond the admin user's power, in words.
 */
export async function revokePrivileges(admin: Admin, account: { name: string; oid: number }): Promise<string[]> {
  let held = await heldBy(admin, account.oid);
  if (held.length === 0) return [];
  for (const batch of inTransactions(held.filter(({ direct }) => direct)))
    await runIfPermitted(admin, revocations(batch, account.name));
  held = await heldBy(admin, account.oid);
  // A REVOKE touches only the grants of the one role that Postgres picks to act as, which need not be the grantor.
  const grantors = new Set(held.flatMap(({ grantor, assumable }) => (assumable ? grantor : [])));
  for (const grantor of grantors) {
    const theirs = held.filter((each) => each.grantor === grantor);
    for (const statement of revocations(theirs, account.name))
      await runIfPermitted(admin, [`SET LOCAL ROLE ${quote(grantor)}`, statement]);
  }
  if (grantors.size > 0) held = await heldBy(admin, account.oid);
  return held.map(({ privileges, type, sql, grantor }) => `${privileges} ON ${type} ${sql} (granted by ${grantor})`);
}
