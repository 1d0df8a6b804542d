import type { Cancel, Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { coalesced } from '../store/turns.js';

const SHORTEST_INTERVAL_MS = 1_000;
const LONGEST_INTERVAL_MS = 3_600_000;

/** Lets the server finish starting, yet one that is restarted every hour still gets its turn. */
const FIRST_RUN_MS = 60_000;

/** Calls `expire` with the time before which things may go, often enough that little outstays a tenth of its term. */
export function scheduleRetention(
  { retentionMs, clock, log }: { retentionMs?: number | undefined; clock: Clock; log: Log },
  expire: (cutoff: string) => Promise<void>,
): Cancel {
  if (!retentionMs || !Number.isFinite(retentionMs)) return () => {};
  const run = coalesced(() => expire(new Date(Math.max(0, clock.now() - retentionMs)).toISOString()));
  const tick = (): void => {
    run().catch((err: unknown) => log.warn({ err }, 'Retention failed; it will be tried again'));
  };
  const interval = Math.min(Math.max(retentionMs / 10, SHORTEST_INTERVAL_MS), LONGEST_INTERVAL_MS);
  const timers = [clock.after(FIRST_RUN_MS, tick), clock.every(interval, tick)];
  return () => {
    for (const cancel of timers) cancel();
  };
}
