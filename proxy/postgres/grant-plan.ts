import { createHash } from 'node:crypto';
import type { DatabaseObject, ObjectAccess } from '../target.js';
import { quote } from './admin.js';
import type { Catalogue, Securable } from './catalogue.js';

/** Keeps each statement short enough to read in the server log. */
const OBJECTS_PER_STATEMENT = 500;

/** Postgres 18 locks each object until the commit, and by default has room for some 6,000 locks in all. */
const OBJECTS_PER_TRANSACTION = 3000;

export interface Grant {
  type: string;
  sql: string;
  privileges: readonly string[];
}

export interface GrantPlan {
  grants: Grant[];
  /** What the roles give and the admin user cannot pass on. */
  missing: Grant[];
  /** The same for sequences, without which most statements still work. */
  missingSequences: Grant[];
  /** Equal for two plans that give the same. */
  digest: string;
  /** By kind of object. */
  counts: Record<'fetched' | 'imported' | 'granted', Record<string, number>>;
  /** Privilege → kind of object → how many. */
  summary: Record<string, Record<string, number>>;
}

function count(counts: Record<string, number>, kind: string): void {
  counts[kind] = (counts[kind] ?? 0) + 1;
}

function slices<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

export function digestOf(grants: readonly Grant[]): string {
  const lines = grants.map(({ type, sql, privileges }) => JSON.stringify([type, sql, privileges]));
  return createHash('sha256').update(lines.sort().join()).digest('hex');
}

/** The object privileges, with the CONNECT, the schemas' USAGE and the sequences that they are useless without. */
export function planGrants(
  catalogue: Catalogue,
  accessTo: (object: DatabaseObject) => ObjectAccess | undefined,
): GrantPlan {
  const counts = { fetched: {}, imported: {}, granted: {} };
  const plan: GrantPlan = { grants: [], missing: [], missingSequences: [], digest: '', counts, summary: {} };
  const schemas = new Set<string>();
  const sequences = new Map<string, { sequence: Securable; privileges: Set<string> }>();

  function want(on: Securable, wanted: readonly string[], missing = plan.missing): void {
    const needed = wanted.filter((privilege) => !on.public?.includes(privilege));
    const privileges = needed.filter((privilege) => on.grantable?.includes(privilege) ?? true);
    const lacking = needed.filter((privilege) => !privileges.includes(privilege));
    if (privileges.length > 0) plan.grants.push({ type: on.type, sql: on.sql, privileges });
    if (lacking.length > 0) missing.push({ type: on.type, sql: on.sql, privileges: lacking });
  }

  for (const object of catalogue.objects) {
    const { kind, schema, name } = object;
    const privileges = accessTo({ kind, schema, name })?.privileges;
    count(counts.fetched, kind);
    if (privileges) count(counts.imported, kind);
    if (!privileges?.length) continue;
    count(counts.granted, kind);
    for (const privilege of privileges) {
      plan.summary[privilege] ??= {};
      count(plan.summary[privilege], kind);
    }
    want(object, privileges);
    schemas.add(schema);
    for (const sequence of (kind !== 'procedure' && catalogue.sequences.get(object.oid)) || []) {
      const entry = sequences.get(sequence.sql) ?? { sequence, privileges: new Set() };
      if (privileges.includes('SELECT')) entry.privileges.add('SELECT');
      if (privileges.includes('INSERT') && sequence.drawnFrom) entry.privileges.add('USAGE');
      sequences.set(sequence.sql, entry);
    }
  }
  for (const { sequence, privileges } of sequences.values())
    want(sequence, [...privileges].sort(), plan.missingSequences);
  for (const [name, schema] of catalogue.schemas) if (schemas.has(name)) want(schema, ['USAGE']);
  want(catalogue.database, ['CONNECT']);
  return { ...plan, digest: digestOf(plan.grants) };
}

/** `SELECT, UPDATE ON TABLE a, b` and the like: as few as will name all the grants. */
export function clausesOf(grants: readonly Grant[], perClause = OBJECTS_PER_STATEMENT): string[] {
  const groups = new Map<string, string[]>();
  for (const { type, sql, privileges } of grants) {
    const head = `${privileges.join(', ')} ON ${type}`;
    const names = groups.get(head) ?? [];
    groups.set(head, names);
    names.push(sql);
  }
  return [...groups].flatMap(([head, names]) => slices(names, perClause).map((some) => `${head} ${some.join(', ')}`));
}

export function inTransactions<G extends Grant>(grants: readonly G[]): G[][] {
  return slices(grants, OBJECTS_PER_TRANSACTION);
}

/** What a DBA must run so that the admin user can make these grants. */
export function remedyFor(missing: readonly Grant[], admin: string): string[] {
  return clausesOf(missing, 20).map((clause) => `GRANT ${clause} TO ${quote(admin)} WITH GRANT OPTION;`);
}
