import pg from 'pg';
import { BULK_DEADLINE_MS, STORE_DEADLINE_MS } from './engine.js';
import { newerFormat } from './records.js';

/** Writes take turns on one lock anyway, and the server's connections are shared by every instance. */
const POOL_SIZE = 6;

/** Any number that other users of the database are unlikely to lock. */
const SCHEMA_LOCK = 0x63686170_00;

export interface Schema {
  /** Its row in `chaperone_schema`. */
  name: string;
  version: number;
  create: string;
}

export interface Pool {
  /** Creates the tables first, if no instance has yet. A `quick` query gives up a silent connection sooner. */
  query<Row extends object>(text: string, values?: unknown[], pace?: 'quick' | 'bulk'): Promise<Row[]>;
  close(): Promise<void>;
}

export function clientConfig(url: string): pg.ClientConfig {
  return {
    connectionString: url,
    fallback_application_name: 'chaperone',
    connectionTimeoutMillis: STORE_DEADLINE_MS,
    query_timeout: STORE_DEADLINE_MS,
    keepAlive: true,
    types: {
      // Revisions, times and counts all stay below 2^53.
      getTypeParser: (type, format) =>
        type === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(type, format),
    },
  };
}

export function openPool(url: string, schema: Schema): Pool {
  const pool = new pg.Pool({
    ...clientConfig(url),
    max: POOL_SIZE,
    // Not in the start-up message, where PgBouncer refuses it.
    onConnect: (client) => client.query(`SET statement_timeout = ${BULK_DEADLINE_MS}`),
  });
  // The pool drops an idle connection that breaks, and the next query reports what is wrong.
  pool.on('error', () => {});
  let prepared: Promise<void> | undefined;

  async function prepare(): Promise<void> {
    await pool.query(`DO $create$ BEGIN
      PERFORM pg_advisory_xact_lock(${SCHEMA_LOCK});
      CREATE TABLE IF NOT EXISTS chaperone_schema (name text PRIMARY KEY, version integer NOT NULL);
      INSERT INTO chaperone_schema VALUES ('${schema.name}', ${schema.version}) ON CONFLICT DO NOTHING;
      IF FOUND THEN ${schema.create} END IF;
    END $create$`);
    const { rows } = await pool.query('SELECT version FROM chaperone_schema WHERE name = $1', [schema.name]);
    if (rows[0].version > schema.version) throw newerFormat(`the ${schema.name} tables in PostgreSQL`);
  }

  return {
    async query(text, values = [], pace = 'quick') {
      prepared ??= prepare().catch((error: unknown) => {
        prepared = undefined;
        throw error;
      });
      await prepared;
      const query = { text, values, query_timeout: pace === 'quick' ? STORE_DEADLINE_MS : BULK_DEADLINE_MS };
      return (await pool.query(query)).rows;
    },
    close: () => pool.end(),
  };
}
