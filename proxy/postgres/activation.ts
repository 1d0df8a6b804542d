import { createHmac, randomBytes } from 'node:crypto';
import { printable } from '../../session/printable.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import type { DbPermit, Provisioning } from '../target.js';
import {
  type Account,
  endBackends,
  ensureAccount,
  lockOut,
  MARKER_ROLE,
  notOurs,
  readAccount,
  readRoles,
  revokeMemberships,
  roleRemedy,
} from './account.js';
import { type Admin, adminPassword, maintenanceDatabase, openAdmin, quote, sqlStateOf, withAdmin } from './admin.js';
import { readCatalogue } from './catalogue.js';
import { LOCK_TIMEOUT, retrying, takingTurns, withAccountLock } from './contention.js';
import { contextOf, EVENTS, placeFields } from './events.js';
import { clausesOf, digestOf, type GrantPlan, planGrants, remedyFor } from './grant-plan.js';
import type { Hold } from './ledger.js';
import { MAX_NAME_BYTES, PostgresRefusal } from './messages.js';
import type { ProvisioningOptions } from './options.js';
import { revokePrivileges } from './revoke.js';
import { scramVerifier } from './scram.js';
import { nameTooLong } from './startup.js';

/** A hint is read by a person. `db check` has the whole list. */
const STATEMENTS_IN_A_HINT = 3;
/** An event names this many objects, and counts the rest. */
export const AUDITED_OBJECTS = 100;
const NOT_GRANTED = '01007';

export interface Claim {
  id: string;
  sid: string;
  permit: DbPermit;
  provisioning: Provisioning;
  moderated: boolean;
  isLive(hold: Hold): boolean;
  /** Called before the hold is written, since a write that fails may still have happened. */
  intends(hold: Hold): void;
}

export interface Activated {
  /** For a server that takes no certificates. */
  password: string | undefined;
  warnings: string[];
}

export const applicationOf = (holdId: string): string => `chaperone ${holdId}`;

function askTheDba(statements: readonly string[], service: string): string {
  const more = statements.length > STATEMENTS_IN_A_HINT ? ` "chaperone db check ${service}" prints the rest.` : '';
  return printable(`A DBA must run: ${statements.slice(0, STATEMENTS_IN_A_HINT).join(' ')}${more}`);
}

function lacksRights(admin: Admin, what: string, hint: string): Refusal {
  return new PostgresRefusal(
    '42501',
    'unavailable',
    'db_admin_rights',
    `The admin user ${admin.user} cannot ${what}.`,
    { hint },
  );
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

async function checkRoles(admin: Admin, { provisioning, permit }: Claim): Promise<void> {
  for (const name of provisioning.dbRoles)
    if (Buffer.byteLength(name) > MAX_NAME_BYTES) throw nameTooLong('role', name);
  for (const role of await readRoles(admin, provisioning.dbRoles)) {
    if (role.managed)
      throw new Refusal('denied', 'db_role_managed', `db_roles names ${role.name}, which the proxy never grants.`, {
        hint: "It is an admin user, or someone's provisioned account. Take it out of the role.",
      });
    const remedy = roleRemedy(role, admin);
    const what = `grant the role ${role.name}${role.exists ? '' : ', which does not exist'}`;
    if (remedy.length > 0) throw lacksRights(admin, what, askTheDba(remedy, permit.target));
  }
}

async function readPlan(admin: Admin, { provisioning: { accessTo }, permit }: Claim): Promise<GrantPlan | undefined> {
  const plan = accessTo && planGrants(await readCatalogue(admin), accessTo);
  if (!plan?.missing.length) return plan;
  const hint = askTheDba(remedyFor([...plan.missing, ...plan.missingSequences], admin.user), permit.target);
  throw lacksRights(admin, 'grant all the privileges that your roles give', hint);
}

async function passwordFor({ target, account, salt }: Hold): Promise<string | undefined> {
  const secret = await adminPassword(target);
  return secret && createHmac('sha256', secret).update(`${salt}/${account}`).digest('hex');
}

/** Whatever an earlier activation left must not add to this one. Gives what could not be removed. */
async function startClean(
  options: ProvisioningOptions,
  admin: Admin,
  hold: Hold,
  account: Account,
  first: boolean,
): Promise<string[]> {
  await endBackends(admin, options.clock, { account, databaseOid: first ? undefined : hold.databaseOid });
  if (!first) return [];
  if (account.canLogIn || account.settings.length > 0) await retrying(options, () => lockOut(admin, account));
  return retrying(options, () => revokeMemberships(admin, account));
}

/** Gives the plan that was carried out, which is a new one if the catalogue changed meanwhile. */
async function grant(
  options: ProvisioningOptions,
  admin: Admin,
  claim: Claim,
  hold: Hold,
  first: boolean,
  planned: GrantPlan | undefined,
): Promise<GrantPlan | undefined> {
  const { account, created } = await retrying(options, () => ensureAccount(admin, hold.account));
  const name = quote(account.name);
  const foreign = created ? [] : await startClean(options, admin, hold, account, first);
  const password = await passwordFor(hold);
  const login = `ALTER ROLE ${name} LOGIN PASSWORD ${password ? `'${await scramVerifier(password)}'` : 'NULL'}`;
  const enabling = first ? [...hold.dbRoles.map((role) => `GRANT ${quote(role)} TO ${name}`), login] : [];
  let attempts = 0;
  const writer = takingTurns(options, admin, hold);
  const { plan, kept } = await retrying(options, async () => {
    const kept = created || admin.database !== hold.database ? [] : await revokePrivileges(writer, account);
    const plan = attempts++ === 0 ? planned : await readPlan(admin, claim);
    const grants = clausesOf(plan?.grants ?? []).map((clause) => `GRANT ${clause} TO ${name}`);
    await writer.run([...grants, ...enabling], (warnings) => {
      const refused = warnings.find(({ sqlState }) => sqlState === NOT_GRANTED);
      if (refused)
        throw lacksRights(admin, `grant: ${refused.message}`, `See "chaperone db check ${claim.permit.target}".`);
    });
    return { plan, kept };
  });

  const context = { ...contextOf(claim.permit, claim.sid), ...placeFields(hold.target.route) };
  const others = [...foreign, ...kept].slice(0, AUDITED_OBJECTS);
  const activated = {
    ...EVENTS.activated,
    ...context,
    success: true,
    username: account.name,
    roles: hold.dbRoles,
    created,
  };
  await Promise.all([
    options.audit.commit({ ...activated, ...(others.length > 0 && { granted_by_others: others }) }),
    plan &&
      options.audit.commit({
        ...EVENTS.permissions,
        ...context,
        permission_summary: Object.entries(plan.summary).map(([permission, counts]) => ({ permission, counts })),
        affected_object_counts: plan.counts.granted,
        objects_fetched: plan.counts.fetched,
        objects_imported: plan.counts.imported,
        grants: clausesOf(plan.grants.slice(0, AUDITED_OBJECTS)),
        grant_count: plan.grants.length,
      }),
  ]);
  return plan;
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
    plan = await grant(options, admin, claim, hold, others.length === 0, plan);
  }
  await ledger.put({ ...hold, state: 'active', digest: plan?.digest ?? digest });
  const remedy = remedyFor(plan?.missingSequences ?? [], admin.user);
  const warning = `Some sequences could not be granted, so INSERT or pg_dump may fail. ${askTheDba(remedy, permit.target)}`;
  return { password: await passwordFor(hold), warnings: remedy.length > 0 ? [warning] : [] };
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
    if (login === MARKER_ROLE) throw notOurs(login);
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
