import type { Clock } from '../../session/clock.js';
import type { AuditPage, AuditRecord } from '../api/schemas/audit.js';
import type { Store } from '../store/store.js';
import type { Archive } from './archive.js';
import { recordOf } from './chain.js';
import { storedCheckpoints } from './checkpoints.js';
import { type EventFilter, matches, roughTest } from './filter.js';

const FOLLOW_EVERY_MS = 200;

/** A page ends here even if it is short, so that a search that finds little still answers within a few seconds. */
const MOST_LINES_FOR_A_PAGE = 1_000_000;

/** Events may hold long statements, and a page is built in memory. */
const MOST_PAGE_CHARACTERS = 4 * 1024 * 1024;

export interface Search {
  filter: EventFilter;
  /** Whether the caller may see the event. */
  visible(record: AuditRecord): boolean;
}

export interface Searches {
  /** Oldest first, in batches. With `followUntil` it goes on with new events until that aborts. */
  events(search: Search, followUntil?: AbortSignal): Promise<AsyncIterable<AuditRecord[]>>;
  /** Newest first. */
  page(search: Search, limit: number, cursor?: string): Promise<AuditPage>;
}

interface SearchOptions {
  archive: Archive;
  store: Store;
  clock: Clock;
  /** Resolves when recent events have reached the archive. */
  settle(): Promise<void>;
}

export function createSearches({ archive, store, clock, settle }: SearchOptions): Searches {
  async function picker({ filter, visible }: Search): Promise<(line: string) => AuditRecord | undefined> {
    // What is already kept stays readable while the disk is full or the state store is away.
    await settle().catch(() => {});
    const floors = await storedCheckpoints(store, 'floor').catch(() => []);
    const floorOf = new Map(floors.map(({ chain, seq }) => [chain, seq]));
    const mayMatch = roughTest(filter);
    return (line) => {
      const record = mayMatch(line) ? recordOf(line) : undefined;
      if (!record || record.seq <= (floorOf.get(record.chain) ?? 0)) return undefined;
      return matches(filter, record) && visible(record) ? record : undefined;
    };
  }

  return {
    async events(search, followUntil) {
      const pick = await picker(search);
      // Once a stream has begun, it can no longer say why it fails.
      await archive.chains();
      const more = async (): Promise<boolean> => {
        if (followUntil) await new Promise<void>((wake) => clock.after(FOLLOW_EVERY_MS, wake));
        return followUntil?.aborted === false;
      };
      return (async function* () {
        for await (const lines of archive.oldestFirst(search.filter, more)) {
          yield lines.map(pick).filter((record) => record !== undefined);
        }
      })();
    },

    async page(search, limit, cursor) {
      const pick = await picker(search);
      const events: AuditRecord[] = [];
      let next = cursor;
      let lines = 0;
      let characters = 0;
      for await (const batch of archive.newestFirst(search.filter, cursor)) {
        for (const found of batch) {
          const record = pick(found.line);
          const full = events.length === limit || characters > MOST_PAGE_CHARACTERS;
          if ((record && full) || ++lines > MOST_LINES_FOR_A_PAGE) return { events, next };
          next = found.cursor;
          if (!record) continue;
          events.push(record);
          characters += found.line.length;
        }
      }
      return { events };
    },
  };
}
