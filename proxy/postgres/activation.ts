import { randomBytes } from 'node:crypto';
import { messageOf, Refusal } from '../../session/refusal.js';
import { notOurs, RESERVED_ROLES, readAccount } from './account.js';
import { type Admin, maintenanceDatabase, openAdmin, sqlStateOf, withAdmin } from './admin.js';
import { LOCK_TIMEOUT, withAccountLock } from './contention.js';
import { digestOf, remedyFor } from './grant-plan.js';
import { askTheDba, type Claim, checkRoles, grant, passwordFor, readPlan } from './granting.js';
import { applicationOf, type Hold } from './ledger.js';
import { PostgresRefusal } from './messages.js';
import type { ProvisioningOptions } from './options.js';

export interface Activated {
  /** See `Admin.server`. */
  server: string;
  /** For a server that takes no certificates. */
  password: string | undefined;
  warnings: string[];
}

function disagreement(what: string): Refusal {
  return new Refusal('conflict', 'db_connections_disagree', `You have another connection ${what}.`, {
    hint: 'Your connections share one account. Close the others, and connect again.',
  });
}

/** Memberships and the login hold across the whole server. */
function checkAgreement(admin: Admin, { provisioning, moderated }: Claim, others: readonly Hold[]): void {
  for (const other of others) {
    const there = `to this server (through ${other.target.route.name})`;
    if (other.moderated !== moderated)
      throw disagreement(
        `${there} that is ${moderated ? 'not moderated, and this one is' : 'moderated, and this one is not'}`,
      );
    const [theirs, ours] = [other.dbRoles, provisioning.dbRoles].map((roles) => JSON.stringify(roles.toSorted()));
    if (theirs !== ours) throw disagreement(`${there} with the database roles ${theirs}, and this one needs ${ours}`);
    if (other.target.adminUser?.name !== admin.user) throw disagreement(`${there} that another admin user provisioned`);
  }
}

async function databaseOidOf(admin: Admin, name: string): Promise<number> {
  const [found] = await admin.rows<{ oid: number }>('SELECT oid FROM pg_database WHERE datname = $1', [name]);
  if (found) return found.oid;
  throw new PostgresRefusal('3D000', 'not_found', 'db_name_missing', `database "${name}" does not exist`, {
    hint: 'Name another, for instance with --db-name.',
  });
}

async function activateLocked(options: ProvisioningOptions, admin: Admin, claim: Claim): Promise<Activated> {
  const { ledger, clock } = options;
  const { permit, provisioning } = claim;
  const others = (await ledger.list(permit.login)).filter((hold) => hold.server === admin.server && claim.isLive(hold));
  checkAgreement(admin, claim, others);
  if ((await readAccount(admin, permit.login))?.ours === false) throw notOurs(permit.login);
  if (others.length === 0) await checkRoles(admin, claim);

  const databaseOid = await databaseOidOf(admin, permit.databaseName);
  const fingerprint = `${permit.target}/${provisioning.fingerprint}`;
  const siblings = others.filter((hold) => hold.databaseOid === databaseOid);
  const twin = siblings.find((hold) => hold.fingerprint === fingerprint);
  let plan = twin ? undefined : await readPlan(admin, claim);
  const digest = twin?.digest ?? plan?.digest ?? digestOf([]);
  if (siblings.some((hold) => hold.digest !== digest))
    throw disagreement(`to the database ${permit.databaseName} with other object privileges than this one would get`);

  const hold: Hold = {
    id: claim.id,
    instance: ledger.self,
    state: 'intended',
    since: clock.now(),
    sid: claim.sid,
    account: permit.login,
    target: permit.database,
    server: admin.server,
    database: permit.databaseName,
    databaseOid,
    mode: provisioning.mode,
    dbRoles: provisioning.dbRoles,
    moderated: claim.moderated,
    fingerprint,
    digest,
    salt: others[0]?.salt ?? randomBytes(16).toString('hex'),
  };
  claim.intends(hold);
  if (siblings.length === 0) {
    await ledger.put(hold);
    plan = await grant({ options, admin, claim, hold, first: others.length === 0 }, plan);
  }
  await ledger.put({ ...hold, state: 'active', digest: plan?.digest ?? digest });
  const remedy = remedyFor(plan?.missingSequences ?? [], admin.user);
  const warning = `Some sequences could not be granted, so INSERT or pg_dump may fail. ${askTheDba(remedy, permit.target)}`;
  return { server: admin.server, password: await passwordFor(hold), warnings: remedy.length > 0 ? [warning] : [] };
}

/** With `db_roles`, the admin user need not be able to connect to the person's database. */
async function openFor(options: ProvisioningOptions, { id, permit, provisioning }: Claim): Promise<Admin> {
  const login = { target: permit.database, application: applicationOf(id) };
  try {
    return await openAdmin(options, { ...login, database: permit.databaseName });
  } catch (error) {
    if (provisioning.accessTo || !['42501', '28000'].includes(sqlStateOf(error) ?? '')) throw error;
    return openAdmin(options, { ...login, database: maintenanceDatabase(permit.database) });
  }
}

function explained(error: unknown, { permit }: Claim): Refusal {
  if (error instanceof Refusal) return error;
  const sqlState = sqlStateOf(error) ?? '08006';
  const text = `Your account on ${permit.target} could not be activated: ${messageOf(error)}.`;
  const hint =
    sqlState === LOCK_TIMEOUT
      ? 'An open transaction has changed or locked an object that you would be granted. Try again when it has ended.'
      : `An administrator can see what is missing with "chaperone db check ${permit.target}".`;
  return new PostgresRefusal(sqlState, 'unavailable', 'db_activation_failed', text, { hint });
}

/** Makes the account ready for one database, or joins the connections that already did. Rejects with a Refusal. */
export async function activate(options: ProvisioningOptions, claim: Claim): Promise<Activated> {
  const { login, target } = claim.permit;
  try {
    if (RESERVED_ROLES.includes(login)) throw notOurs(login);
    return await withAdmin(openFor(options, claim), (admin) => {
      if (admin.standby)
        throw new PostgresRefusal(
          '25006',
          'unavailable',
          'db_standby',
          `${target} is a standby, where no account can be made.`,
          {
            hint: 'Connect to the primary, or use a shared account here.',
          },
        );
      return withAccountLock(options, admin, login, () => activateLocked(options, admin, claim));
    });
  } catch (error) {
    throw explained(error, claim);
  }
}
