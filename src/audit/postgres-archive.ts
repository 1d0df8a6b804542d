import { type Archive, cursorParts } from './archive.js';
import { auditUnavailable } from './event-queue.js';
import type { EventFilter } from './filter.js';
import { agreesWithLine, type Columns, columnText, eventTable } from './postgres-table.js';

const PAGE_ROWS = 500;

/** Each delete is a short transaction, however much has expired. */
const PRUNE_ROWS = 20_000;

const ISO_TIME = `to_char(time AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`;

const FILTER = `
  ($1::timestamptz IS NULL OR time >= $1) AND ($2::timestamptz IS NULL OR time < $2)
  AND ($3::text IS NULL OR user_name = $3) AND ($4::text IS NULL OR sid = $4)
  AND ($5::text[] IS NULL OR event = ANY ($5) OR code = ANY ($5) OR event ^@ ANY ($6::text[]))`;

const SEARCH = `SELECT id, time::text AS at, line FROM chaperone_audit WHERE ${FILTER}`;

interface Row {
  id: number;
  at: string;
  line: string;
}

function filterValues({ since, until, user, sid, events }: EventFilter): unknown[] {
  const names = [events?.exact.map(columnText), events?.prefixes.map(columnText)];
  return [since, until, user && columnText(user), sid && columnText(sid), ...names];
}

export async function postgresArchive(url: string): Promise<Archive> {
  const table = eventTable(url);
  const ask = <R extends object>(query: string, values?: unknown[]): Promise<R[]> =>
    table.query<R>(query, values, 'bulk').catch((cause: unknown) => Promise.reject(auditUnavailable(cause)));

  /** Runs `query` again and again, each time with the values that go on after the last row. */
  async function* pages<R extends object>(query: string, values: (last: R | undefined) => unknown[]) {
    for (let last: R | undefined; ; ) {
      const rows = await ask<R>(`${query} LIMIT ${PAGE_ROWS}`, values(last));
      yield rows;
      if (rows.length < PAGE_ROWS) return;
      last = rows.at(-1);
    }
  }

  async function newestId(): Promise<number> {
    const [row] = await ask<{ id: number | null }>('SELECT max(id) AS id FROM chaperone_audit');
    return row?.id ?? 0;
  }

  await table.query('SELECT').catch(async (error: unknown) => {
    await table.close();
    throw error;
  });

  return {
    async chains() {
      const rows = await ask<{ chain: string }>(`
        WITH RECURSIVE found AS (
          SELECT min(chain) AS chain FROM chaperone_audit
          UNION ALL
          SELECT (SELECT min(chain) FROM chaperone_audit WHERE chain > found.chain) FROM found WHERE chain IS NOT NULL
        ) SELECT chain FROM found WHERE chain IS NOT NULL`);
      return rows.map((row) => row.chain);
    },

    async *chainLines(chain) {
      const query = `SELECT chain, seq, ${ISO_TIME} AS time, event, code, user_name, sid, line
        FROM chaperone_audit WHERE chain = $1 AND ($2::bigint IS NULL OR seq > $2) ORDER BY seq`;
      for await (const rows of pages<Columns & { line: string }>(query, (last) => [chain, last?.seq])) {
        // An edited column hides an event from searches, so the event must fail as a changed one.
        yield rows.map((row) => (agreesWithLine(row) ? row.line : ` ${row.line}`));
      }
    },

    async *oldestFirst(filter, more) {
      const values = filterValues(filter);
      let seen = await newestId();
      const past = `${SEARCH} AND id <= $7 AND (time, id) > ($8::timestamptz, $9) ORDER BY time, id`;
      for await (const rows of pages<Row>(past, (last) => [...values, seen, last?.at ?? '-infinity', last?.id ?? 0])) {
        yield rows.map((row) => row.line);
      }
      while (await more()) {
        const newest = await newestId();
        const arrived = `${SEARCH} AND id > $7 AND id <= $8 ORDER BY id`;
        for await (const rows of pages<Row>(arrived, (last) => [...values, last?.id ?? seen, newest])) {
          yield rows.map((row) => row.line);
        }
        seen = Math.max(seen, newest);
      }
    },

    async *newestFirst(filter, cursor) {
      const [from] = cursor ? cursorParts(cursor, /^(\d{1,15})$/) : [];
      const query = `${SEARCH} AND ($7::bigint IS NULL OR (time, id) < ((SELECT time FROM chaperone_audit WHERE id = $7), $7))
        ORDER BY time DESC, id DESC`;
      for await (const rows of pages<Row>(query, (last) => [...filterValues(filter), last?.id ?? from])) {
        yield rows.map(({ line, id }) => ({ line, cursor: String(id) }));
      }
    },

    async prune(chain, seq) {
      const query = `DELETE FROM chaperone_audit WHERE id IN (
        SELECT id FROM chaperone_audit WHERE chain = $1 AND seq <= $2 ORDER BY seq LIMIT ${PRUNE_ROWS}) RETURNING seq`;
      for (let removed = PRUNE_ROWS; removed === PRUNE_ROWS; ) {
        removed = (await ask(query, [chain, seq])).length;
      }
    },

    close: table.close,
  };
}
