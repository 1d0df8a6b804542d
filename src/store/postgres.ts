import pg from 'pg';
import type { Clock } from '../../session/clock.js';
import { type Batch, type Engine, eventOf, isBulk } from './engine.js';
import { clientConfig, openPool, type Schema } from './postgres-pool.js';
import type { Item } from './store.js';

/** An hour of a quiet cluster's commits. A watch that is further behind reads its items afresh. */
const KEPT_COMMITS = 10_000;

const CHANNEL = 'chaperone_state';
const RELISTEN_MS = 1_000;

/**
 * A commit is one call, so that an instance that freezes cannot keep the lock on the head. That lock puts all commits
 * in one order, which is the order of `chaperone_changes`. A null value is a delete.
 */
const SCHEMA: Schema = {
  name: 'state',
  version: 1,
  create: `
    CREATE TABLE chaperone_items (key bytea PRIMARY KEY, value bytea NOT NULL, revision bigint NOT NULL, expires bigint);
    CREATE INDEX ON chaperone_items (expires) WHERE expires IS NOT NULL;
    CREATE TABLE chaperone_changes (
      revision bigint, place bigint, key bytea NOT NULL, value bytea, expires bigint, PRIMARY KEY (revision, place)
    );
    CREATE TABLE chaperone_head (id integer PRIMARY KEY, revision bigint NOT NULL);
    INSERT INTO chaperone_head VALUES (1, 0);
    CREATE FUNCTION chaperone_commit(
      keys bytea[], new_values bytea[], expiries bigint[], wanted_keys bytea[], wanted_revisions bigint[], now_ms bigint
    ) RETURNS boolean LANGUAGE plpgsql AS $commit$
    DECLARE next_revision bigint;
    BEGIN
      SELECT revision + 1 INTO next_revision FROM chaperone_head FOR UPDATE;
      IF EXISTS (
        SELECT FROM unnest(wanted_keys, wanted_revisions) AS wanted (key, revision)
        WHERE wanted.revision <> coalesce((
          SELECT revision FROM chaperone_items WHERE key = wanted.key AND (expires IS NULL OR expires > now_ms)
        ), 0)
      ) THEN RETURN false; END IF;
      IF cardinality(keys) = 0 THEN RETURN true; END IF;
      UPDATE chaperone_head SET revision = next_revision;
      DELETE FROM chaperone_items WHERE key = ANY (keys);
      WITH logged AS (
        INSERT INTO chaperone_changes SELECT next_revision, place, key, value, expires
        FROM unnest(keys, new_values, expiries) WITH ORDINALITY AS change (key, value, expires, place) RETURNING *
      ) INSERT INTO chaperone_items SELECT key, value, revision, expires FROM logged WHERE value IS NOT NULL;
      DELETE FROM chaperone_changes WHERE revision = next_revision - ${KEPT_COMMITS};
      NOTIFY ${CHANNEL};
      RETURN true;
    END $commit$;`,
};

const READ = `
  SELECT head.revision AS head, item.* FROM chaperone_head AS head LEFT JOIN (
    SELECT * FROM chaperone_items WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3
  ) AS item ON true ORDER BY key`;

const CHANGES = 'SELECT * FROM chaperone_changes WHERE revision > $1 ORDER BY revision, place';

/** A read that finds nothing still gives one row, with the head alone. */
interface Row {
  head: number;
  key: Buffer | null;
  value: Buffer | null;
  revision: number;
  expires: number | null;
}

function itemOf({ key, value, revision, expires }: Row): Item {
  return { key: String(key), value: String(value), revision, expires: expires ?? undefined };
}

function batchesOf(rows: Row[]): Batch[] {
  const batches: Batch[] = [];
  for (const row of rows) {
    const item = itemOf(row);
    if (batches.at(-1)?.revision !== item.revision) batches.push({ revision: item.revision, events: [] });
    const event = eventOf(row.value ? { op: 'put', ...item } : { op: 'delete', key: item.key }, item.revision);
    batches.at(-1)?.events.push(event);
  }
  return batches;
}

/** Keeps one connection listening. Returns the function that stops it. */
function listen(url: string, clock: Clock, notified: () => void): () => void {
  let client: pg.Client | undefined;

  function connect(): void {
    if (client) return;
    const attempt = new pg.Client(clientConfig(url));
    const drop = (): void => {
      if (client === attempt) client = undefined;
      attempt.end().catch(() => {});
    };
    client = attempt.on('notification', notified).on('error', drop).on('end', drop);
    attempt
      .connect()
      .then(() => attempt.query(`LISTEN ${CHANNEL}`))
      .catch(drop);
  }

  connect();
  const stop = clock.every(RELISTEN_MS, connect);
  return () => {
    stop();
    // Its goodbye is sent at once. A server that hangs would never answer it.
    void client?.end();
    client?.connection.stream.destroy();
  };
}

export function openPostgres(url: string, clock: Clock): Engine {
  const pool = openPool(url, SCHEMA);
  let changed = (): void => {};
  const stopListening = listen(url, clock, () => changed());
  return {
    shared: true,
    onChange(listener) {
      changed = listener;
    },

    async read({ from, to }, limit) {
      const rows = await pool.query<Row>(READ, [from, to, limit], limit === undefined ? 'bulk' : 'quick');
      return { revision: rows[0]?.head ?? 0, items: rows.filter(({ key }) => key).map(itemOf) };
    },

    async commit(changes, conditions, now) {
      const puts = changes.map((change) => (change.op === 'put' ? change : undefined));
      const values = [
        changes.map(({ key }) => Buffer.from(key)),
        puts.map((put) => put && Buffer.from(put.value)),
        puts.map((put) => put?.expires),
        conditions.map(({ key }) => Buffer.from(key)),
        conditions.map(({ revision }) => revision),
        Math.floor(now),
      ];
      const query = 'SELECT chaperone_commit($1, $2, $3, $4, $5, $6) AS done';
      const [row] = await pool.query<{ done: boolean }>(query, values, isBulk(changes, conditions) ? 'bulk' : 'quick');
      return row?.done === true;
    },

    async expired(now, limit) {
      const query = 'SELECT * FROM chaperone_items WHERE expires <= $1 LIMIT $2';
      return (await pool.query<Row>(query, [Math.floor(now), limit])).map(itemOf);
    },

    async changesAfter(revision) {
      const [{ head } = { head: 0 }] = await pool.query<Row>('SELECT revision AS head FROM chaperone_head');
      if (head === revision) return [];
      const batches = batchesOf(await pool.query<Row>(CHANGES, [revision], 'bulk'));
      return batches[0]?.revision === revision + 1 ? batches : undefined;
    },

    close() {
      stopListening();
      return pool.close();
    },
  };
}
