import { openPool, type Pool, type Schema } from '../store/postgres-pool.js';
import { recordOf, trailerOf } from './chain.js';

/** `line` is the event. The other columns repeat parts of it for searches, and verification compares them with it. */
const SCHEMA: Schema = {
  name: 'audit',
  version: 1,
  create: `
    CREATE TABLE chaperone_audit (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      chain text COLLATE "C" NOT NULL, seq bigint NOT NULL, time timestamptz NOT NULL,
      event text NOT NULL, code text NOT NULL, user_name text NOT NULL, sid text COLLATE "C" NOT NULL,
      line text NOT NULL,
      UNIQUE (chain, seq)
    );
    CREATE INDEX ON chaperone_audit (time, id);
    CREATE INDEX ON chaperone_audit (sid) WHERE sid <> '';`,
};

const INSERT_LOCK = 0x63686170_01;

// Inserts take turns, so that ids become visible in order and a follower that reads by id misses none.
const INSERT = `
  WITH turn AS MATERIALIZED (SELECT pg_advisory_xact_lock(${INSERT_LOCK}))
  INSERT INTO chaperone_audit (chain, seq, time, event, code, user_name, sid, line)
  SELECT rows.* FROM turn, unnest(
    $1::text[], $2::bigint[], $3::timestamptz[], $4::text[], $5::text[], $6::text[], $7::text[],
    string_to_array($8, E'\\n')
  ) AS rows
  ON CONFLICT (chain, seq) DO NOTHING`;

/** Well inside what PostgreSQL can index. */
const MOST_COLUMN_CHARACTERS = 256;

export interface Columns {
  chain: string;
  seq: number;
  time: string;
  event: string;
  code: string;
  user_name: string;
  sid: string;
}

const COLUMN_NAMES = ['chain', 'seq', 'time', 'event', 'code', 'user_name', 'sid'] as const;

/** Text that PostgreSQL is sure to take, since one refused row would hold up the spool for ever. */
export function columnText(value: unknown): string {
  if (typeof value !== 'string') return '';
  return value.slice(0, MOST_COLUMN_CHARACTERS).replace(/[\0\p{Surrogate}]/gu, '\ufffd');
}

/** Undefined for a damaged line. */
function columnsOf(line: string): Columns | undefined {
  const trailer = trailerOf(line);
  const record = trailer && recordOf(line);
  if (!record || !Number.isSafeInteger(trailer.seq) || Number.isNaN(Date.parse(trailer.time))) return undefined;
  return {
    chain: columnText(trailer.chain),
    seq: trailer.seq,
    time: new Date(trailer.time).toISOString(),
    event: columnText(record.event),
    code: columnText(record.code),
    user_name: columnText(record.user),
    sid: columnText(record.sid),
  };
}

export function agreesWithLine(row: Columns & { line: string }): boolean {
  const expected = columnsOf(row.line);
  return COLUMN_NAMES.every((name) => row[name] === expected?.[name]);
}

export interface EventTable extends Pool {
  /** Events that are there already are left alone, so it can be repeated. */
  insert(lines: string[]): Promise<void>;
}

export function eventTable(url: string): EventTable {
  const pool = openPool(url, SCHEMA);
  return {
    ...pool,
    async insert(lines) {
      const rows = lines.flatMap((line) => {
        const columns = columnsOf(line);
        // A damaged line is left for verification to miss. One from a newer release throws, and so stays in the spool.
        if (!columns) recordOf(line);
        return columns ? [{ columns, line }] : [];
      });
      const columns = COLUMN_NAMES.map((name) => rows.map((row) => row.columns[name]));
      await pool.query(INSERT, [...columns, rows.map((row) => row.line).join('\n')]);
    },
  };
}
