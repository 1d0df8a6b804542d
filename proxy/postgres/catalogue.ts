import type { DatabaseObject } from '../target.js';
import { MARKER_ROLE } from './account.js';
import type { Admin } from './admin.js';

/** Far above the largest schemas in use. Each object costs memory here, and time under a lock there. */
export const MAX_OBJECTS = 200_000;

/** By a command that is not given a database's name. Each takes a connection. */
export const VISITED_DATABASES = 50;

/** Something that privileges are granted on. */
export interface Securable {
  /** As GRANT writes it. */
  type: 'DATABASE' | 'SCHEMA' | 'TABLE' | 'SEQUENCE' | 'ROUTINE';
  /** Quoted and qualified by the server. */
  sql: string;
  /** What the admin user can grant. Null when it has the owner's rights, and so all. */
  grantable: readonly string[] | null;
  /** What everyone holds already. Only read where that matters. */
  public: readonly string[] | null;
}

export interface CatalogueObject extends DatabaseObject, Securable {
  oid: number;
}

export interface Catalogue {
  database: Securable;
  schemas: ReadonlyMap<string, Securable & { usable: boolean }>;
  objects: readonly CatalogueObject[];
  /** By the table whose columns they fill. An identity column's needs no privilege to be drawn from. */
  sequences: ReadonlyMap<number, readonly (Securable & { drawnFrom: boolean })[]>;
}

const USER_SCHEMA = `n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'`;

/** What a provisioned user owns is theirs to grant. Were it ours, one stray table would shut everyone else out. */
const PROVISIONED = `(SELECT unnest(ARRAY[member, roleid]) FROM pg_auth_members
  WHERE pg_get_userbyid(roleid) = '${MARKER_ROLE}' AND NOT admin_option AND pg_get_userbyid(member) <> current_user)`;

/** The columns `grantable` and `public`. */
function rights(kind: string, oid: string, owner: string, privileges: string, alwaysPublic = false): string {
  const those = (test: string): string => `ARRAY(SELECT p FROM unnest('{${privileges}}'::text[]) p WHERE ${test})`;
  const unlessOwner = (sql: string): string => `CASE WHEN NOT pg_has_role(${owner}, 'USAGE') THEN ${sql} END`;
  const held = those(`has_${kind}_privilege('public', ${oid}, p)`);
  return `${unlessOwner(those(`has_${kind}_privilege(${oid}, p || ' WITH GRANT OPTION')`))} AS grantable,
    ${alwaysPublic ? held : unlessOwner(held)} AS public`;
}

const DATABASE = `SELECT 'DATABASE' AS type, quote_ident(datname) AS sql, ${rights('database', 'oid', 'datdba', 'CONNECT', true)}
FROM pg_database WHERE datname = current_database()`;

const SCHEMAS = `SELECT 'SCHEMA' AS type, nspname AS name, quote_ident(nspname) AS sql,
  has_schema_privilege(oid, 'USAGE') AS usable, ${rights('schema', 'oid', 'nspowner', 'USAGE', true)}
FROM pg_namespace n WHERE ${USER_SCHEMA}`;

const OBJECTS = `SELECT c.oid, 'TABLE' AS type, CASE WHEN relkind IN ('v', 'm') THEN 'view' ELSE 'table' END AS kind,
  nspname AS schema, relname AS name, format('%I.%I', nspname, relname) AS sql,
  ${rights('table', 'c.oid', 'relowner', 'SELECT,INSERT,UPDATE,DELETE,TRUNCATE,REFERENCES,TRIGGER')}
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relkind IN ('r', 'p', 'f', 'v', 'm') AND ${USER_SCHEMA} AND relowner NOT IN ${PROVISIONED}
UNION ALL
SELECT f.oid, 'ROUTINE', 'procedure', nspname, proname, f.oid::regprocedure::text,
  ${rights('function', 'f.oid', 'proowner', 'EXECUTE')}
FROM pg_proc f JOIN pg_namespace n ON n.oid = pronamespace WHERE ${USER_SCHEMA} AND proowner NOT IN ${PROVISIONED}
LIMIT ${MAX_OBJECTS + 1}`;

const SEQUENCES = `SELECT 'SEQUENCE' AS type, oid, oid::regclass::text AS sql,
  has_schema_privilege(relnamespace, 'USAGE') AS usable, ${rights('sequence', 'oid', 'relowner', 'USAGE,SELECT')}
FROM pg_class WHERE relkind = 'S'`;

/** What a column's default draws on, and what belongs to a column. */
const LINKS = `SELECT (SELECT adrelid FROM pg_attrdef WHERE oid = objid) AS owner, refobjid AS sequence, true AS "drawnFrom"
FROM pg_depend WHERE classid = 'pg_attrdef'::regclass AND refclassid = 'pg_class'::regclass AND deptype = 'n'
UNION ALL
SELECT refobjid, objid, false FROM pg_depend
WHERE classid = 'pg_class'::regclass AND refclassid = 'pg_class'::regclass AND refobjsubid > 0 AND deptype IN ('a', 'i')`;

/** Paired here, because on stale statistics the server joins them in quadratic time. */
async function readSequences(admin: Admin): Promise<Catalogue['sequences']> {
  const rows = await admin.rows<Securable & { oid: number; usable: boolean }>(SEQUENCES);
  const byOid = new Map(rows.map((row) => [row.oid, row.usable ? row : { ...row, grantable: [] }]));
  const byTable = new Map<number, (Securable & { drawnFrom: boolean })[]>();
  if (rows.length === 0) return byTable;
  for (const link of await admin.rows<{ owner: number; sequence: number; drawnFrom: boolean }>(LINKS)) {
    const sequence = byOid.get(link.sequence);
    if (sequence)
      byTable.set(link.owner, [...(byTable.get(link.owner) ?? []), { ...sequence, drawnFrom: link.drawnFrom }]);
  }
  return byTable;
}

export async function readDatabaseNames(admin: Admin): Promise<string[]> {
  const sql = 'SELECT datname AS name FROM pg_database WHERE datallowconn AND NOT datistemplate ORDER BY 1';
  return (await admin.rows<{ name: string }>(sql)).map(({ name }) => name);
}

/** Everything outside the system schemas, as it is now. */
export async function readCatalogue(admin: Admin): Promise<Catalogue> {
  const [database] = (await admin.rows<Securable>(DATABASE)) as [Securable];
  const objects = await admin.rows<CatalogueObject>(OBJECTS);
  if (objects.length > MAX_OBJECTS) throw new Error(`the database has more than ${MAX_OBJECTS} objects`);
  const schemas = await admin.rows<Securable & { name: string; usable: boolean }>(SCHEMAS);
  const sequences = await readSequences(admin);
  return { database, objects, sequences, schemas: new Map(schemas.map((schema) => [schema.name, schema])) };
}
