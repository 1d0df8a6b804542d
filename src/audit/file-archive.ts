import { rm } from 'node:fs/promises';
import { type Archive, cursorParts } from './archive.js';
import { type Trailer, trailerOf } from './chain.js';
import type { EventFilter } from './filter.js';
import { linesBackward, linesForward } from './lines.js';
import { listSegments, type Segment } from './segments.js';

async function firstOf({ path }: Segment): Promise<Trailer | undefined> {
  for await (const { lines } of linesForward(path)) return trailerOf(lines[0] ?? '');
  return undefined;
}

async function lastOf({ path }: Segment): Promise<Trailer | undefined> {
  for await (const [last] of linesBackward(path)) if (last) return trailerOf(last.line);
  return undefined;
}

/** More than a clock is ever stepped back in ordinary running, which would put a file's times out of order. */
const CLOCK_STEP_MS = 60_000;

async function mayHold(segment: Segment, { since, until }: EventFilter): Promise<boolean> {
  const before = since && Date.parse((await lastOf(segment))?.time ?? '') < Date.parse(since) - CLOCK_STEP_MS;
  const after = until && Date.parse((await firstOf(segment))?.time ?? '') > Date.parse(until) + CLOCK_STEP_MS;
  return !before && !after;
}

export function fileArchive(folder: string): Archive {
  const segmentsOf = (chain: string): Segment[] => listSegments(folder).filter((segment) => segment.chain === chain);
  return {
    chains: async () => [...new Set(listSegments(folder).map((segment) => segment.chain))],

    async *chainLines(chain) {
      for (const { path } of segmentsOf(chain)) for await (const { lines } of linesForward(path)) yield lines;
    },

    async *oldestFirst(filter, more) {
      let place = { number: 0, offset: 0 };
      do {
        for (const segment of listSegments(folder)) {
          if (segment.number < place.number) continue;
          if (segment.number > place.number) place = { number: segment.number, offset: 0 };
          if (place.offset === 0 && !(await mayHold(segment, filter))) continue;
          for await (const { lines, end } of linesForward(segment.path, place.offset)) {
            place.offset = end;
            yield lines;
          }
        }
      } while (await more());
    },

    async *newestFirst(filter, cursor) {
      const [from = Number.POSITIVE_INFINITY, offset] = cursor ? cursorParts(cursor, /^(\d+)\.(\d+)$/).map(Number) : [];
      for (const segment of listSegments(folder).reverse()) {
        if (segment.number > from || !(await mayHold(segment, filter))) continue;
        for await (const found of linesBackward(segment.path, segment.number === from ? offset : undefined)) {
          yield found.map(({ line, start }) => ({ line, cursor: `${segment.number}.${start}` }));
        }
      }
    },

    async prune(chain, seq) {
      for (const segment of segmentsOf(chain)) {
        const last = await lastOf(segment);
        if (!last || last.seq > seq) return;
        await rm(segment.path, { force: true });
      }
    },

    close: async () => {},
  };
}
