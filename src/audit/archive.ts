import { Refusal } from '../../session/refusal.js';
import type { EventFilter } from './filter.js';

export interface ArchiveLocation {
  folder: string;
  url: string | undefined;
}

export interface Found {
  line: string;
  /** Where to go on after this line. */
  cursor: string;
}

/** Where events are kept. Searches give lines in batches, and may give more than the filter asks for. */
export interface Archive {
  chains(): Promise<string[]>;
  /** One chain, in the order in which it is kept. */
  chainLines(chain: string): AsyncIterable<string[]>;
  /** At the end it asks `more`, and goes on with what has arrived since if that gives true. */
  oldestFirst(filter: EventFilter, more: () => Promise<boolean>): AsyncIterable<string[]>;
  newestFirst(filter: EventFilter, cursor: string | undefined): AsyncIterable<Found[]>;
  /** Frees the space of a chain's events up to `seq`, as far as it can. */
  prune(chain: string, seq: number): Promise<void>;
  close(): Promise<void>;
}

export function cursorParts(cursor: string, form: RegExp): string[] {
  const parts = form.exec(cursor);
  if (parts) return parts.slice(1);
  throw new Refusal('invalid', 'bad_cursor', 'The cursor is not the `next` of an earlier page.');
}
