import type { DatabaseObject } from '../../proxy/target.js';
import type { ImportRuleResource } from '../resources/kinds/import-rule.js';
import { compile } from './expression/compile.js';
import { asString, type Scope, type Typed } from './expression/typed.js';
import { anyOf, compilePattern, type Test } from './pattern.js';
import type { Target } from './reach.js';
import { plainSelector, type Selector, selects } from './selector.js';
import { interpolationOf } from './template.js';
import { compareText, type Labels } from './values.js';

interface ObjectFacts extends DatabaseObject {
  service: string;
  database: string;
}

interface Mapping {
  databases: Test;
  schemas: Test;
  names: Readonly<Record<DatabaseObject['kind'], Test>>;
  labels: readonly (readonly [string, (object: ObjectFacts) => string])[];
}

export interface ImportRule {
  resource: ImportRuleResource;
  databaseLabels: Selector;
  mappings: readonly Mapping[];
}

const objectScope: Scope<ObjectFacts> = {
  variables: new Map<string, Typed<ObjectFacts>>([
    ['obj.protocol', { type: 'string', run: () => 'postgres' }],
    ['obj.database_service_name', { type: 'string', run: (object) => object.service }],
    ['obj.object_kind', { type: 'string', run: (object) => object.kind }],
    ['obj.database', { type: 'string', run: (object) => object.database }],
    ['obj.schema', { type: 'string', run: (object) => object.schema }],
    ['obj.name', { type: 'string', run: (object) => object.name }],
  ]),
  functions: new Map(),
};

export function compileObjectLabel(source: string): (object: ObjectFacts) => string {
  const found = interpolationOf(source);
  if (!found) return () => source.trim();
  const value = asString(compile(found.syntax, objectScope));
  return (object) => found.prefix + value(object) + found.suffix;
}

export function compileImportRule(resource: ImportRuleResource): ImportRule {
  const oneOf = (patterns: readonly string[] = []): Test => anyOf(patterns.map(compilePattern));
  const within = (patterns?: readonly string[]): Test => (patterns?.length ? oneOf(patterns) : () => true);
  const wanted = new Map<string, string[]>();
  for (const { name, values = [] } of resource.spec.database_labels ?? []) {
    wanted.set(name, [...(wanted.get(name) ?? []), ...values]);
  }
  const mappings = (resource.spec.mappings ?? []).map(({ scope, match, add_labels = {} }) => ({
    databases: within(scope?.database_names),
    schemas: within(scope?.schema_names),
    names: { table: oneOf(match.table_names), view: oneOf(match.view_names), procedure: oneOf(match.procedure_names) },
    labels: Object.entries(add_labels).map(([key, value]) => [key, compileObjectLabel(value)] as const),
  }));
  return { resource, databaseLabels: plainSelector(Object.fromEntries(wanted)), mappings };
}

/** The rules that match a database's labels, in the order in which they run. */
export function rulesFor(rules: readonly ImportRule[], db: Target): ImportRule[] {
  const priority = (rule: ImportRule): number => rule.resource.spec.priority ?? 0;
  return rules
    .filter((rule) => selects(rule.databaseLabels, db.metadata.labels ?? {}))
    .sort((a, b) => priority(a) - priority(b) || compareText(a.resource.metadata.name, b.resource.metadata.name));
}

/** Postgres reserves the prefix `pg_` for its own schemas. */
const isSystemSchema = (schema: string): boolean => schema.startsWith('pg_') || schema === 'information_schema';

/** Gives the labels of an object in one Postgres database, or undefined for one that is not imported. */
export function importer(
  rules: readonly ImportRule[],
  db: Target,
  database: string,
): (object: DatabaseObject) => Labels | undefined {
  const mappings = rulesFor(rules, db)
    .flatMap((rule) => rule.mappings)
    .filter((mapping) => mapping.databases(database));
  return ({ kind, schema, name }) => {
    if (isSystemSchema(schema)) return undefined;
    const facts = { kind, schema, name, service: db.metadata.name, database };
    const entries = mappings
      .filter((mapping) => mapping.schemas(schema) && mapping.names[kind](name))
      .flatMap((mapping) => mapping.labels.map(([key, value]) => [key, value(facts)] as const));
    return entries.length > 0 ? Object.fromEntries(entries) : undefined;
  };
}
