import type { AuditEvent } from '../../session/audit-sink.js';
import { Refusal } from '../../session/refusal.js';
import { formatHostPort } from '../host-port.js';
import type { DatabaseTarget } from '../target.js';
import { type Account, dropAccount, lockOut, readAccount, revokeMemberships } from './account.js';
import { type Admin, maintenanceDatabase, openAdmin, sqlStateOf, withAdmin } from './admin.js';
import { retrying, takingTurns, withAccountLock } from './contention.js';
import { AUDITED_OBJECTS, EVENTS, placeFields } from './events.js';
import { digestOf } from './grant-plan.js';
import { applicationOf, type Hold } from './ledger.js';
import { PostgresRefusal } from './messages.js';
import type { ProvisioningOptions } from './options.js';
import { revokePrivileges } from './revoke.js';
import { terminateBackends } from './terminate.js';

/** The database is gone, renamed, or closed to the admin user. */
const NO_WAY_IN = ['3D000', '55000', '42501', '28000'];

export function holdEvent(kind: 'deactivated' | 'notDeactivated', hold: Hold, fields: object): AuditEvent {
  const { account, sid, database, target } = hold;
  const place = { db_service: target.route.name, db_name: database, ...placeFields(target.route) };
  return { ...EVENTS[kind], user: account, sid, db_user: account, username: account, ...place, ...fields };
}

/** The resource may have a newer authority or password. Once it leads elsewhere, only the recorded one will do. */
function targetOf({ presentTarget }: ProvisioningOptions, { target }: Hold): DatabaseTarget {
  const present = presentTarget(target.route.name);
  const same = present?.adminUser?.name === target.adminUser?.name;
  return present && same && formatHostPort(present.route) === formatHostPort(target.route) ? present : target;
}

async function nameOf(admin: Admin, { databaseOid }: Hold): Promise<string | undefined> {
  return (
    await admin.rows<{ name: string }>('SELECT datname AS name FROM pg_database WHERE oid = $1', [databaseOid])
  )[0]?.name;
}

/** A connection to the hold's database under its present name, or failing that to the server. */
async function openFor(options: ProvisioningOptions, hold: Hold): Promise<Admin> {
  const target = targetOf(options, hold);
  const tryOpen = (database: string): Promise<Admin | undefined> =>
    openAdmin(options, { target, database }).catch((error: unknown) => {
      if (NO_WAY_IN.includes(sqlStateOf(error) ?? '')) return undefined;
      throw error;
    });
  const first =
    (await tryOpen(hold.database)) ?? (await openAdmin(options, { target, database: maintenanceDatabase(target) }));
  let renamed: Admin | undefined;
  try {
    const name = await nameOf(first, hold);
    if (name !== undefined && name !== first.database && name !== hold.database) renamed = await tryOpen(name);
  } catch (error) {
    await first.close();
    throw error;
  }
  if (renamed) await first.close();
  return renamed ?? first;
}

/** Inside the database, or with $3 also on it. */
const ANY_PRIVILEGE = `SELECT FROM pg_shdepend WHERE refclassid = 'pg_authid'::regclass AND refobjid = $1 AND deptype = 'a'
  AND (dbid = $2 OR $3 AND classid = 'pg_database'::regclass AND objid = $2) LIMIT 1`;

async function revokeInDatabase(
  options: ProvisioningOptions,
  admin: Admin,
  hold: Hold,
  account: Account,
): Promise<string[]> {
  if ((await nameOf(admin, hold)) === admin.database)
    return retrying(options, () => revokePrivileges(takingTurns(options, admin, hold), account));
  const grantedAny = hold.digest !== digestOf([]);
  if ((await admin.rows(ANY_PRIVILEGE, [account.oid, hold.databaseOid, grantedAny])).length === 0) return [];
  throw new Error(`the admin user cannot connect to the database ${hold.database}`);
}

/** Each step is tried even when an earlier one fails, so that one blocked statement leaves as little as it can. */
async function strip(
  options: ProvisioningOptions,
  admin: Admin,
  hold: Hold,
  account: Account,
  last: boolean,
): Promise<string[]> {
  const failures: unknown[] = [];
  const left: string[] = [];
  const step = (work: () => Promise<unknown>): Promise<unknown> => work().catch((error) => failures.push(error));
  const backends = { user: account.name, databaseOid: last ? undefined : hold.databaseOid };
  const afresh = async (): Promise<Account> => (await readAccount(admin, account.name)) ?? account;
  // First, because an open transaction of the user's could block all the rest.
  await step(() => terminateBackends(admin, options.clock, backends));
  if (last) {
    await step(() => retrying(options, async () => lockOut(admin, await afresh())));
    await step(() => terminateBackends(admin, options.clock, backends));
  }
  // Before the memberships, through which the admin user can revoke what the user granted themselves.
  await step(async () =>
    left.push(...(await revokeInDatabase(options, admin, hold, account)).slice(0, AUDITED_OBJECTS)),
  );
  if (last)
    await step(async () =>
      left.push(...(await retrying(options, async () => revokeMemberships(admin, await afresh())))),
    );
  if (failures.length > 0) throw failures[0];
  return left;
}

async function deactivateLocked(
  options: ProvisioningOptions,
  admin: Admin,
  hold: Hold,
  isLive: (hold: Hold) => boolean,
  swept: boolean,
): Promise<void> {
  const { ledger, audit, clock } = options;
  const recorded = await ledger.list(hold.account);
  if (swept && !recorded.some(({ id }) => id === hold.id)) return;
  const others = recorded.filter((other) => other.id !== hold.id && other.server === admin.server && isLive(other));
  // The connection that granted may have outlived its instance, and could otherwise still commit.
  await terminateBackends(admin, clock, { user: admin.user, application: applicationOf(hold.id) });
  const account = others.some(({ databaseOid }) => databaseOid === hold.databaseOid)
    ? undefined
    : await readAccount(admin, hold.account);
  if (account?.ours) {
    const last = others.length === 0;
    const left = await strip(options, admin, hold, account, last);
    const dropped =
      last && hold.mode === 'best_effort_drop' && (await retrying(options, () => dropAccount(admin, account)));
    const fields = { delete: dropped, login_disabled: last, swept, success: left.length === 0 };
    if (left.length === 0) audit.emit(holdEvent('deactivated', hold, fields));
    else
      audit.emit(
        holdEvent('notDeactivated', hold, {
          ...fields,
          error: 'The admin user cannot revoke what others granted.',
          granted_by_others: left,
        }),
      );
  }
  await ledger.remove(hold);
}

/**
 * Revokes what no live hold still needs, and then forgets this one. It can be repeated after a failure at any point.
 * `swept` says that the hold was found in the ledger, where another instance may have found it too.
 */
export async function deactivate(
  options: ProvisioningOptions,
  hold: Hold,
  isLive: (hold: Hold) => boolean,
  swept: boolean,
): Promise<void> {
  const through = (opening: Promise<Admin>): Promise<void> =>
    withAdmin(opening, (admin) =>
      withAccountLock(options, admin, hold.account, () => deactivateLocked(options, admin, hold, isLive, swept)),
    );
  try {
    await through(openFor(options, hold));
  } catch (error) {
    const target = targetOf(options, hold);
    const database = maintenanceDatabase(target);
    const beyondTheDatabase = error instanceof Refusal && !(error instanceof PostgresRefusal);
    if (beyondTheDatabase || database === hold.database) throw error;
    // A database can be full, or made unusable by its owner. The login and the memberships can be reached from any.
    await through(openAdmin(options, { target, database })).catch(() => Promise.reject(error));
  }
}
