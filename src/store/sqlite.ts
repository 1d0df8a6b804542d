import { closeSync, existsSync, openSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import Database from 'libsql';
import { Refusal } from '../../session/refusal.js';
import { type Batch, type Engine, eventOf, type KeyRange } from './engine.js';
import { newerFormat } from './records.js';
import type { Change, Condition, Item } from './store.js';
import { coalesced } from './turns.js';

const SCHEMA_VERSION = 1;

// Keys and values are blobs, because libsql cuts text at a NUL.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS items (
    key BLOB PRIMARY KEY, value BLOB NOT NULL, revision INTEGER NOT NULL, expires INTEGER
  );
  CREATE INDEX IF NOT EXISTS items_expires ON items (expires) WHERE expires IS NOT NULL;
  CREATE TABLE IF NOT EXISTS head (id INTEGER PRIMARY KEY, revision INTEGER NOT NULL);
  INSERT OR IGNORE INTO head VALUES (1, 0);
  PRAGMA user_version = ${SCHEMA_VERSION};`;

interface Row {
  key: ArrayBuffer;
  value: ArrayBuffer;
  revision: number;
  expires: number | null;
}

function itemOf(row: Row): Item {
  const [key, value] = [Buffer.from(row.key).toString(), Buffer.from(row.value).toString()];
  return { key, value, revision: row.revision, expires: row.expires ?? undefined };
}

/** SQLite gives its side files the mode of the main one. Closing a descriptor would drop this process's locks on it. */
function openOwnerOnly(path: string): Database.Database {
  if (!existsSync(path)) closeSync(openSync(path, 'a', 0o600));
  return new Database(path);
}

/** The kernel frees the lock when the process dies, however it dies. Returns the function that frees it sooner. */
export function lockDataFolder(dataDir: string): () => void {
  const lock = openOwnerOnly(join(dataDir, 'lock'));
  try {
    lock.exec('PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE');
  } catch (cause) {
    lock.close();
    if (!(cause instanceof Error && 'code' in cause && cause.code === 'SQLITE_BUSY')) throw cause;
    throw new Refusal('conflict', 'data_dir_in_use', `Another Chaperone server is already running on ${dataDir}.`, {
      hint: 'Stop it, or use another --data-dir.',
    });
  }
  return () => lock.close();
}

export async function openSqlite(dataDir: string): Promise<Engine> {
  const path = join(dataDir, 'state.db');
  const db = openOwnerOnly(path);
  const { user_version } = db.prepare('PRAGMA user_version').get() as { user_version: number };
  if (user_version > SCHEMA_VERSION) throw newerFormat(path);
  db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON; ${SCHEMA}`);

  // SQLite would wait for the disk on the thread that relays sessions. Its log is flushed from the thread pool instead.
  const writeAheadLog = await open(`${path}-wal`, 'r+');
  const flush = coalesced(() => writeAheadLog.datasync());

  const select = db.prepare('SELECT * FROM items WHERE key >= ? AND key < ? ORDER BY key LIMIT ?');
  const selectRevision = db.prepare('SELECT revision FROM items WHERE key = ? AND (expires IS NULL OR expires > ?)');
  const selectExpired = db.prepare('SELECT * FROM items WHERE expires <= ? LIMIT ?');
  const put = db.prepare('INSERT OR REPLACE INTO items VALUES (?, ?, ?, ?)');
  const remove = db.prepare('DELETE FROM items WHERE key = ?');
  const setHead = db.prepare('UPDATE head SET revision = ?');
  let { revision } = db.prepare('SELECT revision FROM head').get() as { revision: number };
  const undelivered: Batch[] = [];
  let changed = (): void => {};

  const itemsIn = ({ from, to }: KeyRange, limit = -1): Item[] => (select.all([from, to, limit]) as Row[]).map(itemOf);

  function holds(condition: Condition, now: number): boolean {
    const row = selectRevision.get([Buffer.from(condition.key), now]) as Pick<Row, 'revision'> | undefined;
    return (row?.revision ?? 0) === condition.revision;
  }

  function apply(changes: readonly Change[], next: number): void {
    db.exec('BEGIN IMMEDIATE');
    try {
      for (const change of changes) {
        const key = Buffer.from(change.key);
        if (change.op === 'delete') remove.run([key]);
        else put.run([key, Buffer.from(change.value), next, change.expires ?? null]);
      }
      setHead.run([next]);
      db.exec('COMMIT');
    } finally {
      if (db.inTransaction) db.exec('ROLLBACK');
    }
  }

  return {
    shared: false,
    read: async (range, limit) => ({ revision, items: itemsIn(range, limit) }),
    expired: async (now, limit) => (selectExpired.all([now, limit]) as Row[]).map(itemOf),
    changesAfter: async () => undelivered.splice(0),
    onChange(listener) {
      changed = listener;
    },
    async commit(changes, conditions, now) {
      if (!conditions.every((condition) => holds(condition, now))) return false;
      if (changes.length === 0) return true;
      apply(changes, revision + 1);
      revision += 1;
      undelivered.push({ revision, events: changes.map((change) => eventOf(change, revision)) });
      changed();
      await flush();
      return true;
    },
    async close() {
      await flush().finally(() => writeAheadLog.close());
      try {
        db.exec('PRAGMA wal_checkpoint(TRUNCATE)');
      } catch {
        // On a full disk the log stays as it is, and the next start reads it.
      }
      db.close();
    },
  };
}
