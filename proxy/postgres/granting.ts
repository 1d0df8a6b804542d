import { createHmac } from 'node:crypto';
import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { DbPermit, Provisioning } from '../target.js';
import { type Account, ensureAccount, lockOut, readRoles, revokeMemberships, roleRemedy } from './account.js';
import { type Admin, adminPassword, quote, type Warning } from './admin.js';
import { readCatalogue } from './catalogue.js';
import { LOCK_TIMEOUT, retrying, takingTurns } from './contention.js';
import { AUDITED_OBJECTS, contextOf, EVENTS, placeFields } from './events.js';
import { clausesOf, type GrantPlan, inTransactions, planGrants, remedyFor } from './grant-plan.js';
import type { Hold } from './ledger.js';
import { PostgresRefusal } from './messages.js';
import type { ProvisioningOptions } from './options.js';
import { revokePrivileges } from './revoke.js';
import { scramVerifier } from './scram.js';
import { exactName } from './startup.js';
import { terminateBackends } from './terminate.js';

/** A hint is read by a person. `db check` has the whole list. */
const STATEMENTS_IN_A_HINT = 3;
/** A GRANT without the grant option gives only this warning. */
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

/** The work for a hold that has been recorded, under its account's lock. */
interface Granting {
  options: ProvisioningOptions;
  admin: Admin;
  claim: Claim;
  hold: Hold;
  /** The account has no connection to any database of the server. */
  first: boolean;
}

export function askTheDba(statements: readonly string[], service: string): string {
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

export async function checkRoles(admin: Admin, { provisioning, permit }: Claim): Promise<void> {
  for (const name of provisioning.dbRoles) exactName('role', name);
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

export async function readPlan(
  admin: Admin,
  { provisioning: { accessTo }, permit }: Claim,
): Promise<GrantPlan | undefined> {
  const plan = accessTo && planGrants(await readCatalogue(admin), accessTo);
  if (!plan?.missing.length) return plan;
  const hint = askTheDba(remedyFor([...plan.missing, ...plan.missingSequences], admin.user), permit.target);
  throw lacksRights(admin, 'grant all the privileges that your roles give', hint);
}

export async function passwordFor({ target, account, salt }: Hold): Promise<string | undefined> {
  const secret = await adminPassword(target);
  return secret && createHmac('sha256', secret).update(`${salt}/${account}`).digest('hex');
}

/** Whatever an earlier activation left must not add to this one. Gives what could not be removed. */
async function startClean({ options, admin, hold, first }: Granting, account: Account): Promise<string[]> {
  await terminateBackends(admin, options.clock, {
    user: account.name,
    databaseOid: first ? undefined : hold.databaseOid,
  });
  if (first && (account.canLogIn || account.settings.length > 0)) await lockOut(admin, account);
  const here = admin.database === hold.database;
  const privileges = here ? await revokePrivileges(takingTurns(options, admin, hold), account) : [];
  return [...privileges, ...(first ? await revokeMemberships(admin, account) : [])];
}

async function enablingStatements({ admin, hold, first }: Granting): Promise<string[]> {
  if (!first) return [];
  const name = quote(hold.account);
  const password = await passwordFor(hold);
  const login = `ALTER ROLE ${name} LOGIN PASSWORD ${password ? `'${await scramVerifier(password)}'` : 'NULL'}`;
  // A sweep spares the backends of an account that is still in use, so those of a dead instance must end themselves.
  const watchful = admin.noticesHangUps ? [`ALTER ROLE ${name} SET client_connection_check_interval = '2s'`] : [];
  return [...hold.dbRoles.map((role) => `GRANT ${quote(role)} TO ${name}`), ...watchful, login];
}

/** One transaction, unless Postgres 18 would run out of locks. The login comes with the last. */
async function carryOut(granting: Granting, plan: GrantPlan | undefined): Promise<void> {
  const { options, admin, claim, hold } = granting;
  const grants = plan?.grants ?? [];
  const batches = admin.version >= 180_000 && grants.length > 0 ? inTransactions(grants) : [grants];
  const enabling = await enablingStatements(granting);
  const check = (warnings: readonly Warning[]): void => {
    const refused = warnings.find(({ sqlState }) => sqlState === NOT_GRANTED);
    if (refused)
      throw lacksRights(admin, `grant: ${refused.message}`, `See "chaperone db check ${claim.permit.target}".`);
  };
  for (const batch of batches) {
    const statements = clausesOf(batch).map((clause) => `GRANT ${clause} TO ${quote(hold.account)}`);
    await takingTurns(options, admin, hold).run(
      batch === batches.at(-1) ? [...statements, ...enabling] : statements,
      check,
    );
  }
}

async function record(
  { options: { audit }, claim, hold }: Granting,
  plan: GrantPlan | undefined,
  fields: object,
): Promise<void> {
  const context = { ...contextOf(claim.permit, claim.sid), ...placeFields(hold.target.route) };
  const activated = { ...EVENTS.activated, ...context, success: true, username: hold.account, roles: hold.dbRoles };
  await Promise.all([
    audit.commit({ ...activated, ...fields }),
    plan &&
      audit.commit({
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
}

/** Gives the plan that was carried out, which is a new one if the catalogue changed meanwhile. */
export async function grant(granting: Granting, planned: GrantPlan | undefined): Promise<GrantPlan | undefined> {
  const { options, admin, claim, hold } = granting;
  const { account, created } = await retrying(options, () => ensureAccount(admin, hold.account));
  let attempts = 0;
  const attempt = async (): Promise<{ plan: GrantPlan | undefined; left: string[] }> => {
    const again = attempts++ > 0;
    const left = created && !again ? [] : await startClean(granting, account);
    const plan = again ? await readPlan(admin, claim) : planned;
    await carryOut(granting, plan);
    return { plan, left };
  };
  const { plan, left } = await retrying(options, attempt, LOCK_TIMEOUT);
  await record(granting, plan, {
    created,
    granted_by_others: left.length > 0 ? left.slice(0, AUDITED_OBJECTS) : undefined,
  });
  return plan;
}
