import { readFile } from 'node:fs/promises';
import pg from 'pg';
import { messageOf, Refusal } from '../../session/refusal.js';
import type { DatabaseTarget } from '../target.js';
import { PostgresRefusal } from './messages.js';
import type { Reach } from './options.js';
import { secureAs } from './server-tls.js';
import { exactName } from './startup.js';

const LOGIN_TIMEOUT_MS = 10_000;
const STATEMENT_TIMEOUT_MS = 20_000;
/** Others queue behind a grant, so it does not wait long for someone's open transaction. */
const LOCK_TIMEOUT_MS = 2_000;

/** Whatever the owner of a database or of an account has set must not steer our statements. */
const SETTINGS = {
  search_path: 'pg_catalog,pg_temp',
  role: 'none',
  local_preload_libraries: '',
  client_encoding: 'UTF8',
  client_min_messages: 'warning',
  standard_conforming_strings: 'on',
  default_transaction_read_only: 'off',
  default_transaction_isolation: 'read\\ committed',
  jit: 'off',
  statement_timeout: STATEMENT_TIMEOUT_MS,
  lock_timeout: LOCK_TIMEOUT_MS,
  idle_in_transaction_session_timeout: STATEMENT_TIMEOUT_MS,
};

/** SQL for `Admin.server`, under any search path. */
export const SERVER_IDENTITY = 'extract(epoch FROM pg_catalog.pg_postmaster_start_time())::pg_catalog.text';

const FACTS = `SELECT ${SERVER_IDENTITY} AS server, getdatabaseencoding() IN ('UTF8', 'SQL_ASCII') AS "keepsUtf8",
  current_setting('server_version_num')::int AS version, pg_is_in_recovery() AS standby,
  current_setting('server_version_num')::int >= 140000 AND version() ~ 'linux' AS "noticesHangUps"`;

/** The proxy's own connection to a database. */
export interface Admin {
  readonly user: string;
  readonly database: string;
  /**
   * Tells servers apart, whatever address leads to them: the microsecond at which it started. The system identifier
   * would not do, since a server restored from another's backup has the same one.
   */
  readonly server: string;
  /** As in `server_version_num`. */
  readonly version: number;
  readonly standby: boolean;
  /** Otherwise names are converted on their way in, and one outside ASCII can mean another person's account. */
  readonly keepsUtf8: boolean;
  /** The server has `client_connection_check_interval`. */
  readonly noticesHangUps: boolean;
  rows<Row>(sql: string, values?: readonly unknown[]): Promise<Row[]>;
  /** Runs the statements in one transaction. `check` sees the warnings before the commit, and may throw to undo it. */
  run(statements: readonly string[], check?: (warnings: readonly Warning[]) => void): Promise<void>;
  close(): Promise<void>;
}

export interface Warning {
  sqlState: string;
  message: string;
}

export const quote: (identifier: string) => string = pg.escapeIdentifier;

/** From 16 on, each membership has its own grantor and options, and CREATEROLE no longer reaches every role. */
export const hasGrantOptions = ({ version }: Admin): boolean => version >= 160_000;

/** SQL for whether the admin user may SET ROLE to `role`. */
export function mayBecome(admin: Admin, role: string): string {
  return `pg_has_role(${role}, '${hasGrantOptions(admin) ? 'SET' : 'MEMBER'}')`;
}

export function sqlStateOf(error: unknown): string | undefined {
  if (error instanceof PostgresRefusal) return error.sqlState;
  return error instanceof pg.DatabaseError ? error.code : undefined;
}

/** Read at each use, so that it can be rotated. Undefined when the admin user logs in with a certificate. */
export async function adminPassword({ adminUser, route }: DatabaseTarget): Promise<string | undefined> {
  const { passwordFile, passwordEnv } = adminUser ?? {};
  if (passwordFile === undefined && passwordEnv === undefined) return undefined;
  try {
    const text = passwordFile === undefined ? process.env[passwordEnv ?? ''] : await readFile(passwordFile, 'utf8');
    if (!text) throw new Error(`${passwordFile ?? `the variable ${passwordEnv}`} is empty`);
    return text.replace(/\r?\n$/, '');
  } catch (cause) {
    throw new Refusal(
      'unavailable',
      'db_admin_password',
      `The proxy cannot read the admin password of ${route.name}.`,
      {
        hint: `An administrator can see why with "chaperone db check ${route.name}".`,
        cause,
      },
    );
  }
}

function loginRefusal(error: unknown, { route }: DatabaseTarget, database: string): Refusal {
  const sqlState = sqlStateOf(error);
  if (sqlState === '3D000')
    return new PostgresRefusal(sqlState, 'not_found', 'db_name_missing', `database "${database}" does not exist`, {
      hint: `Name one of the databases on ${route.name}, for instance with --db-name.`,
    });
  const text = `The proxy cannot log in to ${route.name} to manage accounts: ${messageOf(error)}.`;
  return new PostgresRefusal(sqlState ?? '08006', 'unavailable', 'db_admin_login', text, {
    hint: `An administrator can see what is missing with "chaperone db check ${route.name}".`,
  });
}

export interface AdminLogin {
  target: DatabaseTarget;
  database: string;
  /** Shown in `pg_stat_activity`. */
  application?: string;
  /** A shared account, in place of the admin user. */
  user?: string | undefined;
}

async function connectClient(reach: Reach, login: AdminLogin, user: string): Promise<pg.Client> {
  const { target, database, application = 'chaperone' } = login;
  // The library writes both into the start-up message unchecked.
  exactName('user', user);
  exactName('database', database);
  const password = login.user === undefined ? await adminPassword(target) : undefined;
  const socket = await secureAs(reach, await reach.dialer.dialAsProxy(target.route), target, user);
  const client = new pg.Client({
    // The library expects to connect the stream itself.
    stream: () => Object.assign(socket, { connect: () => process.nextTick(() => socket.emit('connect')) }),
    ssl: false,
    user,
    database,
    password: () => password ?? Promise.reject(new Error(`the server asks for a password for ${user}`)),
    application_name: application,
    options: Object.entries(SETTINGS)
      .map(([name, value]) => `-c ${name}=${value}`)
      .join(' '),
    connectionTimeoutMillis: LOGIN_TIMEOUT_MS,
  });
  client.on('error', () => socket.destroy());
  try {
    return await client.connect().then(() => client);
  } catch (error) {
    socket.destroy();
    throw loginRefusal(error, target, database);
  }
}

export async function openAdmin(reach: Reach, login: AdminLogin): Promise<Admin> {
  const user = login.user ?? login.target.adminUser?.name;
  if (user === undefined)
    throw new Refusal('invalid', 'db_no_admin_user', `db/${login.target.route.name} has no admin_user.`, {
      hint: 'Add spec.admin_user.name to the resource.',
    });
  const client = await connectClient(reach, login, user);
  const hangUp = (): void => void client.connection.stream.destroy(new Error('the database stopped answering'));
  let warnings: Warning[] = [];
  client.on('notice', ({ code = '', message = '' }) => warnings.push({ sqlState: code, message }));

  async function rows<Row>(sql: string, values: readonly unknown[] = []): Promise<Row[]> {
    const cancel = reach.clock.after(STATEMENT_TIMEOUT_MS + LOGIN_TIMEOUT_MS, hangUp);
    return (await client.query(sql, [...values]).finally(cancel)).rows;
  }

  async function run(statements: readonly string[], check?: (warnings: readonly Warning[]) => void): Promise<void> {
    warnings = [];
    if (statements.length === 0) return;
    try {
      await rows(['BEGIN', ...statements, ...(check ? [] : ['COMMIT'])].join(';\n'));
      if (!check) return;
      check(warnings);
      await rows('COMMIT');
    } catch (error) {
      await rows('ROLLBACK').catch(hangUp);
      throw error;
    }
  }

  async function close(): Promise<void> {
    const cancel = reach.clock.after(LOCK_TIMEOUT_MS, hangUp);
    await client.end().finally(cancel);
  }

  try {
    const [facts] = (await rows(FACTS)) as [Omit<Admin, 'user' | 'database' | 'rows' | 'run' | 'close'>];
    return { ...facts, user, database: login.database, rows, run, close };
  } catch (error) {
    hangUp();
    throw error;
  }
}

export async function withAdmin<T>(opening: Promise<Admin>, work: (admin: Admin) => Promise<T>): Promise<T> {
  const admin = await opening;
  try {
    return await work(admin);
  } finally {
    await admin.close();
  }
}

export function maintenanceDatabase({ adminUser }: DatabaseTarget): string {
  return adminUser?.defaultDatabase ?? 'postgres';
}
