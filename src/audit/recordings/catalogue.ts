import { z } from 'zod';
import {
  type Recording,
  type RecordingFilter,
  type RecordingPage,
  recordingSchema,
} from '../../api/schemas/recordings.js';
import { eachItem, recordFormat } from '../../store/records.js';
import type { Store } from '../../store/store.js';

export const CATALOGUE_PREFIX = 'recordings/';
const BY_TIME = `${CATALOGUE_PREFIX}by-time/`;
const BY_ID = `${CATALOGUE_PREFIX}by-id/`;

/** Keys count down from here, so that key order is newest first. */
const END_OF_TIME_MS = 9_999_999_999_999;

/** A page ends here even if it is short, so that a search that finds little still answers soon. */
const MOST_ROWS_FOR_A_PAGE = 20_000;

const rowFormat = recordFormat('recording', 1, recordingSchema);
const pointerFormat = recordFormat('recording', 1, z.object({ started: z.string() }));

export interface RecordingSearch {
  filter: RecordingFilter;
  visible(recording: Recording): boolean;
}

/** The list of finished recordings, in the state store. */
export interface Catalogue {
  add(recording: Recording): Promise<void>;
  remove(recording: Recording): Promise<void>;
  get(id: string): Promise<Recording | undefined>;
  startedBefore(time: string): AsyncIterable<Recording>;
  page(search: RecordingSearch, limit: number, cursor?: string): Promise<RecordingPage>;
}

function countdown(time: string): string {
  return String(Math.max(0, END_OF_TIME_MS - Math.max(0, Date.parse(time)))).padStart(13, '0');
}

function placeOf({ started, id }: Pick<Recording, 'started' | 'id'>): string {
  return `${countdown(started)}-${id}`;
}

/** `~` sorts after every place of the same millisecond. */
function placeBefore(time: string): string {
  return `${countdown(time)}~`;
}

export function createCatalogue(store: Store): Catalogue {
  async function* after(place: string): AsyncGenerator<Recording> {
    for await (const item of eachItem(store, BY_TIME, BY_TIME + place)) yield rowFormat.decode(item.value);
  }

  return {
    async add(recording) {
      await store.commit([
        { op: 'put', key: BY_TIME + placeOf(recording), value: rowFormat.encode(recording) },
        { op: 'put', key: BY_ID + recording.id, value: pointerFormat.encode({ started: recording.started }) },
      ]);
    },

    async remove(recording) {
      await store.commit([
        { op: 'delete', key: BY_TIME + placeOf(recording) },
        { op: 'delete', key: BY_ID + recording.id },
      ]);
    },

    async get(id) {
      const pointer = await store.get(BY_ID + id);
      const row = pointer && (await store.get(BY_TIME + placeOf({ ...pointerFormat.decode(pointer.value), id })));
      return row && rowFormat.decode(row.value);
    },

    startedBefore: (time) => after(placeBefore(time)),

    async page({ filter: { since, until, user, target }, visible }, limit, cursor) {
      const recordings: Recording[] = [];
      let rows = 0;
      let reached = '';
      // A cursor never holds the id of a row that the caller was not shown.
      for await (const row of after(cursor ?? (until ? placeBefore(until) : ''))) {
        if (since && Date.parse(row.started) < Date.parse(since)) break;
        if (++rows > MOST_ROWS_FOR_A_PAGE && row.started !== reached) return { recordings, next: placeBefore(reached) };
        reached = row.started;
        if ((user && row.user !== user) || (target && row.target !== target) || !visible(row)) continue;
        const last = recordings[limit - 1];
        if (last) return { recordings, next: placeOf(last) };
        recordings.push(row);
      }
      return { recordings };
    },
  };
}
