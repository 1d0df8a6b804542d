import type { AuditProblem } from '../api/schemas/audit.js';
import { bodyOf, hashOf, type Link, lineOf, type Trailer, trailerOf } from './chain.js';

export interface Walk {
  chain: string;
  chainKey: string;
  /** The link before the first event that should still be there. */
  from: Link;
  /** Called for each event that is sound. Returning false ends the walk. */
  visit(trailer: Trailer, line: string): boolean;
}

export interface WalkEnd {
  /** The last sound event. */
  last: Link & { time?: string };
  problem?: AuditProblem;
}

type Fault = 'changed' | 'removed' | 'reordered' | 'inserted';

const WHAT_HAPPENED: Record<Fault, string> = {
  changed: 'was changed',
  removed: 'was removed',
  reordered: 'was reordered',
  inserted: 'has a repeated or foreign event in its place',
};

/** Names the event after `last`. What a line says of itself is a help in finding it, and may be forged. */
export function problemAfter(chain: string, last: WalkEnd['last'], kind: Fault, found?: string): AuditProblem {
  const seq = last.seq + 1;
  const name = found && /"event":"([\w.]{1,80})"/.exec(found)?.[1];
  const context = last.time ? `The last sound event before it is of ${last.time}.` : "It is the chain's first.";
  const message = `Event ${chain}-${seq}${name ? ` (${name})` : ''} ${WHAT_HAPPENED[kind]}. ${context}`;
  return { kind, chain, seq, message };
}

/** Follows a chain up to its first fault. */
export async function walkChain(batches: AsyncIterable<string[]>, walk: Walk): Promise<WalkEnd> {
  const { chain, chainKey, from } = walk;
  let last: WalkEnd['last'] = from;
  let gap = false;
  const fail = (kind: Fault, line?: string): WalkEnd => ({ last, problem: problemAfter(chain, last, kind, line) });

  for await (const lines of batches) {
    for (const line of lines) {
      const trailer = trailerOf(line);
      const seq = last.seq + 1;
      if (gap) {
        if (trailer?.seq === seq) return fail('reordered', line);
        continue;
      }
      if (!trailer) return fail('changed', line);
      // Retention frees whole files, so some events below the floor may linger. Listings hide just these.
      if (last === from && from.seq > 0 && trailer.seq <= from.seq && trailer.chain === chain) continue;
      const body = bodyOf(trailer.fields, trailer.time, chain, seq);
      const hash = hashOf(last.hash, body, chainKey);
      if (line === lineOf(body, hash)) {
        if (!walk.visit(trailer, line)) return { last };
        last = trailer;
      } else if (trailer.seq === seq || trailer.hash === hash) return fail('changed', line);
      else if (trailer.seq < seq) return fail('inserted');
      else gap = true;
    }
  }
  return gap ? fail('removed') : { last };
}
