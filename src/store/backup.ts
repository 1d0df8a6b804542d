import { createHash } from 'node:crypto';
import { z } from 'zod';
import { Refusal } from '../../session/refusal.js';
import { newerFormat } from './records.js';
import type { Item, Store } from './store.js';

const FORMAT = 'chaperone-backup';
const VERSION = 1;

/** Leases mean something only to the instances that hold them. */
const LEASES_PREFIX = 'leases/';

const headerSchema = z.object({ format: z.literal(FORMAT), version: z.number(), created: z.string() });
const entrySchema = z.strictObject({ key: z.string(), value: z.string(), expires: z.number().optional() });
const trailerSchema = z.strictObject({ sha256: z.string() });

export type Entry = z.infer<typeof entrySchema>;

export interface Backup {
  created: string;
  entries: Entry[];
}

/** One consistent view of everything that outlives an instance. */
export async function lastingItems(store: Store): Promise<Item[]> {
  return (await store.list('')).filter(({ key }) => !key.startsWith(LEASES_PREFIX));
}

/** Lines of JSON: a header, the entries, and the digest of all before it. */
export function* backupLines({ created, entries }: Backup): Generator<string> {
  const hash = createHash('sha256');
  const lineOf = (value: object): string => {
    const line = `${JSON.stringify(value)}\n`;
    hash.update(line);
    return line;
  };
  yield lineOf({ format: FORMAT, version: VERSION, created });
  for (const { key, value, expires } of entries) yield lineOf({ key, value, expires });
  yield `${JSON.stringify({ sha256: hash.digest('hex') })}\n`;
}

function parsed(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

function unusable(why: string): Refusal {
  return new Refusal('invalid', 'bad_backup', `${why} Nothing was changed.`, {
    hint: 'Give a whole file, as "chaperone backup" wrote it.',
  });
}

export async function readBackup(lines: AsyncIterable<string>): Promise<Backup> {
  const hash = createHash('sha256');
  let backup: Backup | undefined;
  for await (const line of lines) {
    const value = parsed(line);
    if (backup) {
      const entry = entrySchema.safeParse(value).data;
      if (entry) backup.entries.push(entry);
      else if (trailerSchema.safeParse(value).data?.sha256 === hash.digest('hex')) return backup;
      else throw unusable('The backup is damaged.');
    } else {
      const header = headerSchema.safeParse(value).data;
      if (!header) throw unusable('This is not a Chaperone backup.');
      if (header.version > VERSION) throw newerFormat('this backup');
      backup = { created: header.created, entries: [] };
    }
    hash.update(`${line}\n`);
  }
  throw unusable(backup ? 'The backup is cut short.' : 'The backup is empty.');
}
