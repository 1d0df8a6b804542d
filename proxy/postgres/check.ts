import type { Duplex } from 'node:stream';
import { withDeadline } from '../../session/clock.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import { formatHostPort } from '../host-port.js';
import type { DatabaseTarget, Provisioning } from '../target.js';
import { MARKER_ROLE, readRoles, roleRemedy } from './account.js';
import { type Admin, adminPassword, maintenanceDatabase, openAdmin, quote, sqlStateOf, withAdmin } from './admin.js';
import { authenticate } from './backend.js';
import { readCatalogue, readDatabaseNames, VISITED_DATABASES } from './catalogue.js';
import { type Grant, planGrants, remedyFor } from './grant-plan.js';
import type { ProvisioningOptions } from './options.js';
import { secureAs } from './server-tls.js';

const PROBE_TIMEOUT_MS = 10_000;

export interface Finding {
  check: string;
  status: 'ok' | 'warning' | 'failed';
  detail: string;
  /** Lines to add or to run, and where. */
  fixes: { where: string; lines: string[] }[];
}

export interface Inspection {
  target: DatabaseTarget;
  /** Only this Postgres database. */
  databaseName: string | undefined;
  /** Each different way in which someone would be provisioned in that database. */
  provisioningsIn(databaseName: string): Promise<Provisioning[]>;
}

const TRUST_US = {
  where: 'postgresql.conf, after "chaperone auth export --type db-client > chaperone-ca.crt" in the data folder',
  lines: ['ssl = on', "ssl_ca_file = 'chaperone-ca.crt'"],
};

const OWN_CERTIFICATE = {
  where: 'postgresql.conf, if the server has no certificate of its own yet',
  lines: ["ssl_cert_file = 'server.crt'", "ssl_key_file = 'server.key'"],
};

const HBA = {
  where: "pg_hba.conf, above other lines that match, and best narrowed to the proxy's address; then reload",
  lines: ['hostssl all all 0.0.0.0/0 cert', 'hostssl all all ::/0 cert'],
};

const sql = (lines: string[], database?: string): Finding['fixes'] =>
  lines.length === 0 ? [] : [{ where: `SQL, as a superuser${database ? ` in the database ${database}` : ''}`, lines }];

const ok = (check: string, detail: string): Finding => ({ check, status: 'ok', detail, fixes: [] });
const failed = (check: string, detail: string, fixes: Finding['fixes'] = []): Finding => ({
  check,
  status: 'failed',
  detail,
  fixes,
});

function causeOf(error: unknown): string {
  return (
    messageOf(error) + (error instanceof Refusal && error.cause !== undefined ? ` (${messageOf(error.cause)})` : '')
  );
}

async function checkConnection(options: ProvisioningOptions, target: DatabaseTarget): Promise<Finding[]> {
  let stream: Duplex;
  try {
    stream = await options.dialer.dialAsProxy(target.route);
  } catch (error) {
    return [failed('reachability', causeOf(error))];
  }
  const reached = ok('reachability', `${formatHostPort(target.route)} answers.`);
  try {
    const socket = await secureAs(options, stream, target, MARKER_ROLE);
    const detail = `${socket.getProtocol()}, ${target.tls.mode}.`;
    socket.end();
    const unverified = { status: 'warning', detail: `${detail} The server's certificate is not checked.` } as const;
    return [reached, { ...ok('TLS', detail), ...(target.tls.mode === 'insecure' && unverified) }];
  } catch (error) {
    if (error instanceof Refusal && error.code === 'db_tls_off')
      return [reached, failed('TLS', error.message, [TRUST_US, OWN_CERTIFICATE, HBA])];
    const lines = [
      "tls: { ca_cert: '<the authority of the server, in PEM>', server_name: <a name in its certificate> }",
    ];
    return [reached, failed('TLS', causeOf(error), [{ where: `the spec of db/${target.route.name}`, lines }])];
  }
}

/** Postgres authenticates before it looks at the account, so one that can never log in tests pg_hba.conf. */
async function checkCertificateLogin(
  options: ProvisioningOptions,
  { target, databaseName }: Inspection,
): Promise<Finding> {
  const socket = await secureAs(options, await options.dialer.dialAsProxy(target.route), target, MARKER_ROLE);
  const database = databaseName ?? maintenanceDatabase(target);
  try {
    const login = { service: target.route.name, user: MARKER_ROLE, database, settings: new Map(), password: undefined };
    await withDeadline(options.clock, PROBE_TIMEOUT_MS, authenticate(socket, login), () => new Error('no answer'));
    return ok('certificate login', "The server accepts the proxy's certificates.");
  } catch (error) {
    const fixes = error instanceof Refusal && sqlStateOf(error) !== 'F0000' ? [HBA] : [TRUST_US, HBA];
    const finding = failed('certificate login', `Tried as ${MARKER_ROLE}: ${causeOf(error)}`, fixes);
    // Shared accounts may each have a line of their own.
    return error instanceof Refusal && !target.adminUser && fixes.length === 1
      ? { ...finding, status: 'warning' }
      : finding;
  } finally {
    socket.destroy();
  }
}

const ADMIN_RIGHTS = `SELECT rolsuper AS superuser, rolcreaterole AS "createsRoles", rolinherit AS inherits
FROM pg_roles WHERE rolname = current_user`;

async function checkAdmin(admin: Admin): Promise<Finding> {
  type Rights = Record<'superuser' | 'createsRoles' | 'inherits', boolean>;
  const [{ superuser, createsRoles, inherits }] = (await admin.rows(ADMIN_RIGHTS)) as [Rights];
  if (admin.standby) return failed('admin user', 'The server is a standby, where no account can be made.');
  const lacking = superuser ? [] : [...(createsRoles ? [] : ['CREATEROLE']), ...(inherits ? [] : ['INHERIT'])];
  const [marker] = await readRoles(admin, [MARKER_ROLE]);
  const lines = [
    ...(lacking.length > 0 ? [`ALTER ROLE ${quote(admin.user)} ${lacking.join(' ')};`] : []),
    ...(marker?.exists ? roleRemedy(marker, admin) : []),
  ];
  if (lines.length > 0) return failed('admin user', `${admin.user} cannot manage accounts.`, sql(lines));
  return ok('admin user', `${admin.user} can manage accounts on PostgreSQL ${Math.floor(admin.version / 10_000)}.`);
}

async function checkRoles(admin: Admin, provisionings: readonly Provisioning[]): Promise<Finding[]> {
  const roles = await readRoles(admin, [...new Set(provisionings.flatMap(({ dbRoles }) => dbRoles))]);
  const bad = roles.filter((role) => role.managed || !role.exists || !role.grantable);
  const names = (bad.length > 0 ? bad : roles).map(({ name }) => name).join(', ');
  if (bad.length > 0)
    return [failed('db_roles', `Cannot be granted: ${names}.`, sql(bad.flatMap((role) => roleRemedy(role, admin))))];
  return roles.length > 0 ? [ok('db_roles', `Can be granted: ${names}.`)] : [];
}

async function checkObjects(admin: Admin, provisionings: readonly Provisioning[]): Promise<Finding> {
  const catalogue = await readCatalogue(admin);
  const missing = new Map<string, Grant>();
  for (const { accessTo } of provisionings) {
    const plan = accessTo && planGrants(catalogue, accessTo);
    for (const grant of plan ? [...plan.missing, ...plan.missingSequences] : []) {
      const key = `${grant.type} ${grant.sql}`;
      const privileges = [...new Set([...(missing.get(key)?.privileges ?? []), ...grant.privileges])].sort();
      missing.set(key, { ...grant, privileges });
    }
  }
  const check = `objects in ${admin.database}`;
  if (missing.size === 0) return ok(check, `${catalogue.objects.length} found; all that roles give can be granted.`);
  const fixes = sql(remedyFor([...missing.values()], admin.user), admin.database);
  return failed(check, `${admin.user} lacks the grant option on ${missing.size}.`, fixes);
}

async function checkDatabases(options: ProvisioningOptions, admin: Admin, inspection: Inspection): Promise<Finding[]> {
  const { target, databaseName } = inspection;
  const names = databaseName ? [databaseName] : await readDatabaseNames(admin);
  const findings: Finding[] = [];
  const all: Provisioning[] = [];
  for (const database of names.slice(0, VISITED_DATABASES)) {
    const provisionings = await inspection.provisioningsIn(database);
    all.push(...provisionings);
    if (!provisionings.some(({ accessTo }) => accessTo)) continue;
    try {
      findings.push(
        await withAdmin(openAdmin(options, { target, database }), (there) => checkObjects(there, provisionings)),
      );
    } catch (error) {
      const connect = remedyFor([{ type: 'DATABASE', sql: quote(database), privileges: ['CONNECT'] }], admin.user);
      const finding = failed(
        `objects in ${database}`,
        causeOf(error),
        sqlStateOf(error) === '42501' ? sql(connect) : [],
      );
      findings.push(databaseName ? finding : { ...finding, status: 'warning' });
    }
  }
  const rest = `Only the first ${VISITED_DATABASES} of ${names.length} were checked. Name another with --db-name.`;
  if (names.length > VISITED_DATABASES) findings.push({ ...failed('databases', rest), status: 'warning' });
  return [...(await checkRoles(admin, all)), ...findings];
}

async function checkProvisioning(
  options: ProvisioningOptions,
  inspection: Inspection,
  user: string,
  certificatesWork: boolean,
): Promise<Finding[]> {
  const { target, databaseName } = inspection;
  let admin: Admin;
  try {
    admin = await openAdmin(options, { target, database: databaseName ?? maintenanceDatabase(target) });
  } catch (error) {
    const database = quote(databaseName ?? maintenanceDatabase(target));
    const connect = sql([`GRANT CONNECT ON DATABASE ${database} TO ${quote(user)} WITH GRANT OPTION;`]);
    const create = sql([`CREATE ROLE ${quote(user)} LOGIN CREATEROLE;`]);
    const state = sqlStateOf(error);
    const mayBeMissing = state === '28000' || (state === '08006' && !certificatesWork);
    return [failed('admin user', causeOf(error), state === '42501' ? connect : mayBeMissing ? create : [])];
  }
  return withAdmin(Promise.resolve(admin), async () => [
    await checkAdmin(admin),
    ...(await checkDatabases(options, admin, inspection)),
  ]);
}

async function checkLeftovers({ ledger }: ProvisioningOptions, { route }: DatabaseTarget): Promise<Finding[]> {
  const holds = (await ledger.list()).filter((hold) => hold.state === 'ended' && hold.target.route.name === route.name);
  const names = holds.map(({ account, database }) => `${account} in ${database}`).join(', ');
  return holds.length > 0 ? [{ ...failed('revocation', `Still being tried for ${names}.`), status: 'warning' }] : [];
}

/** Tries all that a connection would need, and changes nothing. It stops where the rest could only fail too. */
export async function checkDatabase(options: ProvisioningOptions, inspection: Inspection): Promise<Finding[]> {
  const { target } = inspection;
  const findings = await checkConnection(options, target);
  if (findings.every(({ status }) => status !== 'failed')) {
    const byPassword = await adminPassword(target).then(Boolean, () => true);
    const login = byPassword ? undefined : await checkCertificateLogin(options, inspection);
    if (login) findings.push(login);
    const user = target.adminUser?.name;
    if (user) findings.push(...(await checkProvisioning(options, inspection, user, login?.status !== 'failed')));
  }
  return [...findings, ...(await checkLeftovers(options, target))];
}
