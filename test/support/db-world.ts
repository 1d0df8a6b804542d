import { mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import type { Login } from '../../src/api/schemas/login.js';
import { logInToDatabase } from '../../src/cli/db-login.js';
import { findHome } from '../../src/cli/home.js';
import { certificateFile } from '../../src/cli/pg-service.js';
import { generateClientKeys, publicKeysOf, saveLogin } from '../../src/cli/save-login.js';
import { type Cluster, type ClusterOptions, startCluster, userAt } from './cluster.js';
import { ADMIN_USER, programsOf, startTestPostgres } from './postgres.js';
import { type RunOptions, run, start, until } from './processes.js';

export type DbWorld = Awaited<ReturnType<typeof startDbWorld>>;
export type DbPerson = Awaited<ReturnType<typeof dbPerson>>;

export const tool = (name: string) => join(programsOf(15), name);

/** Makes the system's `psql` use libpq 18. */
export const LIBPQ_18 = { LD_LIBRARY_PATH: join(programsOf(18), '../lib') };

/** Nothing is open to PUBLIC, and the admin user is no superuser: it has the rights of `owner`. */
const SHOP = `
  REVOKE ALL ON DATABASE shop FROM PUBLIC;
  SET ROLE owner;
  CREATE TABLE orders (id serial PRIMARY KEY, item text);
  CREATE TABLE salaries (amount int);
  CREATE SCHEMA sales;
  CREATE TABLE sales.leads (id serial, name text);
  INSERT INTO orders (item) VALUES ('tea'), ('jam');
  GRANT CONNECT ON DATABASE shop TO reader, app;
  GRANT SELECT ON orders TO reader;
  GRANT ALL ON orders, orders_id_seq TO app;
  GRANT ALL ON SCHEMA public TO app`;

const LEFT = `SELECT (SELECT rolcanlogin OR rolpassword IS NOT NULL FROM pg_authid WHERE oid = r.oid) AS login,
  (SELECT count(*)::int FROM pg_shdepend WHERE refobjid = r.oid AND deptype = 'a') AS acls,
  (SELECT count(*)::int FROM pg_auth_members WHERE member = r.oid AND roleid::regrole::text !~ 'auto-user') AS roles,
  (SELECT count(*)::int FROM pg_stat_activity WHERE usesysid = r.oid) AS backends
FROM pg_roles r WHERE rolname = ANY($1)`;

export const role = (name: string, allow: object, options: object = {}, deny: object = {}) => ({
  kind: 'role',
  version: 'v7',
  metadata: { name },
  spec: { options, allow: { db_labels: { '*': '*' }, db_names: ['*'], ...allow }, deny },
});

export const KEEP = { create_db_user_mode: 'keep' };

export const permitting = (permissions: string[], match: object = { '*': '*' }) => ({
  db_permissions: [{ match, permissions }],
});

/** A client home, made without starting a program. */
export async function dbPerson(cluster: Cluster, name: string, ttlMs?: number) {
  const folder = mkdtempSync(join(cluster.dir, 'home-'));
  const keys = generateClientKeys();
  const { login } = await cluster.api.post<{ login: Login }>('/v1/certificates', {
    user: name,
    keys: publicKeysOf(keys),
    ttlMs,
  });
  saveLogin(folder, login, keys);
  const home = findHome(folder)!;
  const user = userAt(folder, name);
  const withEnv = (options?: RunOptions) => ({ ...options, env: { ...user.env, ...options?.env } });
  const psqlArgs = (args: string[], conninfo: string) => ['-XAtq', '-v', 'VERBOSITY=verbose', '-d', conninfo, ...args];
  const tls = (service = 'shop') => ({
    ca: home.read('tlsAuthorities'),
    key: home.read('tlsKey'),
    cert: readFileSync(certificateFile(home, service), 'utf8'),
  });
  return {
    ...user,
    tls,
    logIn: (service = 'shop', dbUser?: string, dbName = 'shop') => logInToDatabase(home, service, { dbUser, dbName }),
    /** Stock `psql`, one statement after another. */
    psql: (sql: string | string[], conninfo = 'service=shop', options?: RunOptions) =>
      run(
        tool('psql'),
        psqlArgs(
          [sql].flat().flatMap((each) => ['-c', each]),
          conninfo,
        ),
        withEnv(options),
      ),
    /** Stock `psql` that reads its standard input. */
    startPsql: (conninfo = 'service=shop', env = {}) => start(tool('psql'), psqlArgs([], conninfo), withEnv({ env })),
    /** `pg_dump`, `pgbench` and the like. */
    tool: (program: string, args: string[], options?: RunOptions) => run(tool(program), args, withEnv(options)),
    /** node-postgres. `ended` gives the first error, once the connection has closed. */
    async connect({ service = 'shop', ...config }: pg.ClientConfig & { service?: string } = {}) {
      const client = new pg.Client({
        host: 'localhost',
        port: cluster.port,
        user: name,
        database: 'shop',
        ssl: tls(service),
        ...config,
      });
      const errors: pg.DatabaseError[] = [];
      client.on('error', (error) => errors.push(error as pg.DatabaseError));
      const ended = new Promise<pg.DatabaseError | undefined>((resolve) =>
        client.once('end', () => resolve(errors[0])),
      );
      await client.connect();
      return Object.assign(client, {
        ended,
        value: async (sql: string) => Object.values((await client.query(sql)).rows[0])[0],
      });
    },
  };
}

/** A cluster and a real PostgreSQL, enrolled as `shop`. It has the database role `reader` and the account `app`. */
export async function startDbWorld(
  version: 15 | 18,
  options: { cluster?: ClusterOptions; postgres?: Parameters<typeof startTestPostgres>[0] } = {},
) {
  const cluster = await startCluster(options.cluster);
  const postgres = await startTestPostgres({
    version,
    ...options.postgres,
    clientAuthority: (await cluster.exported('db-client')) + (options.postgres?.clientAuthority ?? ''),
  });
  const sql = (text: string, database = 'shop', values?: unknown[]) => postgres.query(text, { database, values });
  await postgres.query(`CREATE ROLE owner; CREATE ROLE reader; CREATE ROLE app LOGIN;
    CREATE ROLE "${ADMIN_USER}" LOGIN CREATEROLE IN ROLE owner; GRANT reader TO "${ADMIN_USER}" WITH ADMIN OPTION`);
  await postgres.query('CREATE DATABASE shop OWNER owner');
  await sql(SHOP);
  const apply = (...resources: object[]) => cluster.api.post('/v1/resources', { resources, force: true });
  const resource = (name: string, labels = {}, spec: object = {}) =>
    postgres.resource(name, labels, { admin_user: { name: ADMIN_USER }, ...spec });
  await apply(resource('shop', { env: 'prod' }));
  let roles = 0;

  /** What the accounts can do now, or undefined when that is nothing. */
  async function leftOf(...accounts: string[]) {
    return (await sql(LEFT, 'postgres', [accounts])).find((row) => Object.values(row).some(Boolean));
  }

  return {
    cluster,
    postgres,
    apply,
    resource,
    /** As the superuser. */
    sql,
    leftOf,
    async untilNothingLeft(...accounts: string[]) {
      let left: unknown;
      await until(
        () => `${accounts} to have nothing, not ${JSON.stringify(left)}; the log has:\n${cluster.log().slice(-3000)}`,
        async () => {
          left = await leftOf(...accounts);
          return !left;
        },
      );
    },
    untilRunning: (text: string) =>
      until(
        `"${text}" to run`,
        async () =>
          (await sql(`SELECT FROM pg_stat_activity WHERE state = 'active' AND query = $1`, 'postgres', [text])).length >
          0,
      ),
    /** A user with one role of their own, logged in to `shop` where the role allows that. */
    async person(
      name: string,
      allow: object,
      roleOptions: object = KEEP,
      more: { deny?: object; roles?: string[]; ttlMs?: number } = {},
    ) {
      const own = role(`role-${++roles}`, allow, roleOptions, more.deny);
      await apply(own, {
        kind: 'user',
        version: 'v2',
        metadata: { name },
        spec: { roles: [own.metadata.name, ...(more.roles ?? [])] },
      });
      const person = await dbPerson(cluster, name, more.ttlMs);
      if (!('require_session_mfa' in roleOptions) && !('db_labels' in allow)) await person.logIn();
      return { ...person, role: own.metadata.name };
    },
    /** The newest thousand, oldest first. */
    async events(query: { user?: string; event?: string; sid?: string }) {
      return (
        await cluster.api.get<{ events: Record<string, unknown>[] }>('/v1/audit/events', { ...query, limit: 1000 })
      ).events.reverse();
    },
    async stop() {
      await cluster.stop();
      await postgres.stop();
    },
  };
}
