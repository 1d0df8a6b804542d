import { maintenanceDatabase, openAdmin, sqlStateOf, withAdmin } from '../../proxy/postgres/admin.js';
import { readCatalogue, readDatabaseNames, VISITED_DATABASES } from '../../proxy/postgres/catalogue.js';
import type { Reach } from '../../proxy/postgres/options.js';
import type { DatabaseObject } from '../../proxy/target.js';
import { Refusal } from '../../session/refusal.js';
import { choicesOn, decideDatabase } from '../policy/database.js';
import { objectAccess } from '../policy/grants.js';
import type { ImportRule } from '../policy/import-rule.js';
import { makeSubject, type Subject } from '../policy/subject.js';
import { gather } from '../resources/gather.js';
import type { DbResource } from '../resources/kinds/db.js';
import { databaseTarget } from '../resources/targets.js';
import type { ObjectRow } from './schemas/databases.js';

export interface ObjectQuestion {
  db: DbResource;
  /** Whose privileges. Without one, the labels alone. */
  subject: Subject | undefined;
  rules: readonly ImportRule[];
  /** Without one, every database that the subject may connect to. */
  dbName: string | undefined;
  signal: AbortSignal;
}

const NOBODY = makeSubject({ name: '', traits: {}, roles: [] });

async function databasesFor(reach: Reach, { db, subject }: ObjectQuestion): Promise<string[]> {
  const choices = subject && choicesOn(subject, db);
  const target = databaseTarget(db);
  const onServer = (): Promise<string[]> =>
    withAdmin(openAdmin(reach, { target, database: maintenanceDatabase(target) }), readDatabaseNames);
  const names = choices && !choices.names.includes('*') ? choices.names : await onServer();
  const users = [...(choices?.users ?? []), subject?.name ?? ''];
  const allowed = names.filter(
    (name) => !subject || users.some((user) => decideDatabase(subject, db, user, name).allowed),
  );
  if (allowed.length <= VISITED_DATABASES) return allowed;
  throw new Refusal('limit', 'too_many_databases', `There are ${allowed.length} databases on this server.`, {
    hint: 'Name one with --db-name.',
  });
}

async function rowsIn(reach: Reach, question: ObjectQuestion, database: string): Promise<ObjectRow[]> {
  const { db, subject = NOBODY, rules, signal } = question;
  const decision = decideDatabase(subject, db, subject.name, database);
  const accessTo = objectAccess(subject, decision.allowed ? decision.provisioned : undefined, {
    rules,
    db,
    databaseName: database,
  });
  const { objects } = await withAdmin(openAdmin(reach, { target: databaseTarget(db), database }), readCatalogue);
  // The overloads of a procedure are one object.
  const unique = new Map(
    objects.map(({ kind, schema, name }) => [`${schema}\0${name}\0${kind}`, { kind, schema, name }]),
  );
  const row = ([, object]: [string, DatabaseObject]): ObjectRow => {
    const { labels, privileges = [] } = accessTo(object) ?? {};
    return { ...object, database, imported: labels !== undefined, labels: labels ?? {}, privileges: [...privileges] };
  };
  return gather(
    [...unique].sort(([a], [b]) => (a < b ? -1 : 1)),
    row,
    signal,
  );
}

export async function objectRows(reach: Reach, question: ObjectQuestion): Promise<ObjectRow[]> {
  if (question.dbName !== undefined) return rowsIn(reach, question, question.dbName);
  const names = await databasesFor(reach, question);
  const found: ObjectRow[][] = [];
  const closed: unknown[] = [];
  for (const name of names) {
    try {
      found.push(await rowsIn(reach, question, name));
    } catch (error) {
      // Nothing would be granted in a database that is missing, or closed to the admin user.
      if (!['3D000', '42501', '28000'].includes(sqlStateOf(error) ?? '')) throw error;
      closed.push(error);
    }
  }
  if (found.length === 0 && closed.length > 0) throw closed[0];
  return found.flat();
}
