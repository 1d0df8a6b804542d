import { PassThrough, type Readable } from 'node:stream';
import type { Clock } from '../../session/clock.js';

/** Well inside the idle timeouts of load balancers. */
const KEEP_ALIVE_MS = 15_000;

/**
 * A JSON response to work that may take hours. Spaces, which JSON allows before a value, keep the connection open.
 * A failure before the first of them rejects, and so still gets its status and its message.
 */
export function slowJson(work: Promise<unknown>, clock: Clock): Promise<Readable> {
  return new Promise((resolve, reject) => {
    const body = new PassThrough().on('error', reject);
    const stop = clock.every(KEEP_ALIVE_MS, () => {
      body.write(' ');
      resolve(body);
    });
    work.finally(stop).then(
      (value) => resolve(body.end(JSON.stringify(value))),
      (error: Error) => body.destroy(error),
    );
  });
}
