import { Readable } from 'node:stream';
import type { Clock } from '../../session/clock.js';
import type { Caller } from '../api/routes.js';
import type { RequestEvent, RequestFilter } from '../api/schemas/requests.js';
import type { Directory } from '../resources/directory.js';
import type { Table } from '../resources/stored.js';
import { requestsFor, rowOf, viewerOf } from './view.js';

/** Under the idle timeouts of load balancers. A pending request that runs out is also noticed at this pace. */
export const HEARTBEAT_MS = 5000;

const RELEVANT: readonly Table[] = ['access_request', 'user', 'role'];

/**
 * Newline-delimited events. A reader that falls behind is sent the latest state of each request once it reads again,
 * so nothing piles up for it.
 */
export function watchRequests(directory: Directory, clock: Clock, caller: Caller, filter: RequestFilter): Readable {
  let sent = new Map<string, string>();
  let isWanted = false;
  let isBehind = true;
  let owesHeartbeat = true;

  function news(): RequestEvent[] {
    const viewer = viewerOf(directory, caller, clock.now());
    const rows = requestsFor(directory, viewer, filter).map((request) => rowOf(request, viewer));
    const before = sent;
    sent = new Map(rows.map((row) => [row.id, [row.state, row.reviews.length, row.canReview, row.canAssume].join()]));
    const changed = rows.filter(({ id }) => before.get(id) !== sent.get(id)).reverse();
    return [
      ...changed.map((request): RequestEvent => ({ type: 'request', request })),
      ...[...before.keys()].filter((id) => !sent.has(id)).map((id): RequestEvent => ({ type: 'gone', id })),
      ...(owesHeartbeat ? [{ type: 'ready' } as const] : []),
    ];
  }

  function send(): void {
    if (!isWanted || !isBehind) return;
    try {
      const lines = news().map((event) => `${JSON.stringify(event)}\n`);
      [isBehind, owesHeartbeat, isWanted] = [false, false, lines.length === 0];
      if (lines.length > 0) stream.push(lines.join(''));
    } catch (error) {
      stream.destroy(error as Error);
    }
  }

  const stopWatching = directory.onChange((tables) => {
    isBehind ||= RELEVANT.some((table) => tables.has(table));
    send();
  });
  const stopBeating = clock.every(HEARTBEAT_MS, () => {
    isBehind = owesHeartbeat = true;
    send();
  });
  const stream = new Readable({
    read() {
      isWanted = true;
      send();
    },
    destroy(error, done) {
      stopWatching();
      stopBeating();
      done(error);
    },
  });
  return stream;
}
