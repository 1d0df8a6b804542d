import { Readable } from 'node:stream';
import { z } from 'zod';
import type { RequestMfa } from '../../proxy/authoriser.js';
import { checkDatabase } from '../../proxy/postgres/check.js';
import { EVENTS } from '../../proxy/postgres/events.js';
import type { ProvisioningOptions } from '../../proxy/postgres/options.js';
import type { Provisioning } from '../../proxy/target.js';
import { formatAddress } from '../../session/address.js';
import { printable } from '../../session/printable.js';
import { asRefusal, Refusal, refusalFields } from '../../session/refusal.js';
import { keysOf } from '../identity/issuer.js';
import { choicesOn, decideDatabase, rolesReaching } from '../policy/database.js';
import { provisioningFor } from '../policy/grants.js';
import { requiresMfa } from '../policy/options.js';
import type { HeldRole } from '../policy/role.js';
import { makeSubject, type Subject } from '../policy/subject.js';
import type { Directory } from '../resources/directory.js';
import { gather } from '../resources/gather.js';
import type { DbResource } from '../resources/kinds/db.js';
import { databaseTarget } from '../resources/targets.js';
import { dbRuling } from '../server/access/rulings.js';
import type { Core } from '../server/core.js';
import { objectRows } from './database-objects.js';
import { DatabaseLoginRequest, DatabaseLoginStep, FindingRow, ObjectRow } from './schemas/databases.js';

const params = z.object({ name: z.string() });
const query = z.object({ dbName: z.string().min(1).max(255).optional() });

/** What a lone `*` suggests: on a stock server both the account and the database exist. */
const STOCK_NAME = 'postgres';

/** Of users and of names, when a default is sought. Every pair of them is tried. */
const CANDIDATES = 32;

function resourceNamed(directory: Directory, name: string): DbResource {
  const db = directory.get('db', name);
  if (db) return db;
  throw new Refusal('not_found', 'no_such_target', `There is no database named ${printable(name)}.`, {
    hint: 'Run "chaperone db ls".',
  });
}

interface Choice {
  dbUser: string;
  dbName: string;
  granting: readonly HeldRole[];
}

/** Fills in what was left out with the first choice that the roles allow. Throws if they allow none. */
function choose(directory: Directory, subject: Subject, name: string, asked: DatabaseLoginRequest): Choice {
  const db = directory.get('db', name);
  const choices = db && choicesOn(subject, db);
  const candidates = (given: string | undefined, listed: readonly string[] = [], others: string[]): string[] =>
    given === undefined ? [...listed.filter((each) => each !== '*').slice(0, CANDIDATES), ...others] : [given];
  const users = candidates(asked.dbUser, choices?.users, [subject.name, STOCK_NAME]);
  const names = candidates(asked.dbName, choices?.names, [db?.spec.admin_user?.default_database || STOCK_NAME, name]);
  const pairs = users.flatMap((dbUser) => names.map((dbName) => ({ dbUser, dbName })));
  const [first = { dbUser: '', dbName: '' }] = pairs;
  const pair = pairs.find(({ dbUser, dbName }) => db && decideDatabase(subject, db, dbUser, dbName).allowed) ?? first;
  return { ...pair, granting: dbRuling(directory, subject, name, pair.dbUser, pair.dbName).granting };
}

/** Each role alone, and each user, since templates and denies make a difference. */
function everySubject(directory: Directory): (() => Subject)[] {
  return [
    ...[...directory.roles().values()].map((role) => () => makeSubject({ name: role.name, traits: {}, roles: [role] })),
    ...directory.list('user').map((user) => () => directory.subjectNamed(user.metadata.name)),
  ];
}

async function provisioningsIn(directory: Directory, db: DbResource, databaseName: string): Promise<Provisioning[]> {
  const rules = directory.importRules();
  const all = await gather(everySubject(directory), (subjectOf) => {
    try {
      const subject = subjectOf();
      const access = decideDatabase(subject, db, subject.name, databaseName);
      return access.allowed ? provisioningFor(subject, access, db, rules) : undefined;
    } catch (error) {
      if (error instanceof Refusal) return undefined;
      throw error;
    }
  });
  return [...new Map(all.map((each) => [each.fingerprint, each])).values()];
}

function loginRoute({ routes, directory, access, issuer, audit }: Core, requestMfa: RequestMfa): void {
  routes.stream(
    {
      method: 'POST',
      path: '/v1/databases/:name/login',
      summary: "Get a certificate that opens one database, for the caller's own key, after a passkey if one is due.",
      auth: 'user',
      params,
      body: DatabaseLoginRequest,
      contentType: 'application/x-ndjson',
      item: DatabaseLoginStep,
    },
    ({ caller, client, params: { name }, body, signal }) => {
      const { identity } = caller;
      const refused = (error: unknown): Refusal => {
        const refusal = asRefusal(error);
        const what = { db_service: name, db_user: body.dbUser, db_name: body.dbName, stage: 'db login' };
        audit.emit({
          ...EVENTS.refused,
          user: identity.user,
          ...what,
          'addr.remote': formatAddress(client),
          ...refusalFields(refusal),
        });
        return refusal;
      };

      function decide(): { dbUser: string; dbName: string; mfa: boolean } {
        try {
          keysOf(caller);
          const subject = access.subjectOf(identity);
          const { granting, ...chosen } = choose(directory, subject, name, body);
          const roles = body.anyTarget ? rolesReaching(subject, resourceNamed(directory, name)) : granting;
          return { ...chosen, mfa: requiresMfa(roles, directory.settings()) };
        } catch (error) {
          throw refused(error);
        }
      }

      async function* steps(chosen: ReturnType<typeof decide>): AsyncGenerator<DatabaseLoginStep> {
        try {
          if (chosen.mfa) {
            const { link, verified } = await requestMfa({
              identity,
              client,
              description: `Connect to the database ${name}`,
              signal,
            });
            yield { type: 'mfa', link };
            await verified;
          }
          yield { type: 'certificate', ...chosen, ...(await issuer.databaseCertificate(caller, name, chosen.mfa)) };
        } catch (error) {
          const { code, message, hint } = refused(error);
          yield { type: 'refused', code, message, hint };
        }
      }

      return Readable.from(steps(decide())).map((step) => `${JSON.stringify(step)}\n`);
    },
  );
}

export function databaseRoutes(core: Core, options: ProvisioningOptions, requestMfa: RequestMfa): void {
  const { routes, directory, access } = core;
  loginRoute(core, requestMfa);

  routes.json(
    {
      method: 'GET',
      path: '/v1/databases/:name/objects',
      summary: "List a database's objects, with their labels and what the caller would be granted on each.",
      auth: 'caller',
      params,
      query: query.extend({ user: z.string().optional() }),
      response: z.array(ObjectRow),
    },
    ({ caller, params: { name }, query: { dbName, user }, signal }) => {
      if (user !== undefined) for (const kind of ['user', 'role', 'db']) access.require(caller, kind, 'read');
      const own = caller.kind === 'user' ? access.subjectOf(caller.identity) : undefined;
      const subject = user === undefined ? own : directory.subjectNamed(user);
      // Refuses as a connection would be refused.
      if (subject) choose(directory, subject, name, { dbName });
      const db = resourceNamed(directory, name);
      // The admin user's view is not lent to someone whose connections do not use it.
      if (!(subject && choicesOn(subject, db)?.provisioning)) access.require(caller, 'db', 'read', { resource: db });
      return objectRows(options, { db, subject, rules: directory.importRules(), dbName, signal });
    },
  );

  routes.json(
    {
      method: 'GET',
      path: '/v1/databases/:name/check',
      summary: "Test a database's reachability, its TLS and the rights of its admin user.",
      auth: 'caller',
      params,
      query,
      response: z.array(FindingRow),
    },
    ({ caller, params: { name }, query: { dbName } }) => {
      const found = directory.get('db', name);
      access.require(caller, 'db', 'read', found && { resource: found });
      const db = resourceNamed(directory, name);
      return checkDatabase(options, {
        target: databaseTarget(db),
        databaseName: dbName,
        provisioningsIn: (databaseName) => provisioningsIn(directory, db, databaseName),
      });
    },
  );
}
