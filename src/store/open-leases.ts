import { randomBytes } from 'node:crypto';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import type { Leases } from './leases.js';
import { joinCluster, soleMember } from './membership.js';
import { createSlots } from './slots.js';
import type { Store } from './store.js';
import { createTurns } from './turns.js';

/** Longer than a lease, so that a waiter outlasts a holder that died. */
const DEFAULT_WAIT_MS = 30_000;

const RETRY_MS = 25;

export interface LeasesOptions {
  store: Store;
  peerAddr: string;
  clock: Clock;
  log: Log;
}

function waitedTooLong(name: string): Refusal {
  return new Refusal('unavailable', 'busy', 'Other work on the same thing took too long.', {
    hint: 'Try again.',
    cause: `waiting for ${name}`,
  });
}

export async function openLeases({ store, peerAddr, clock, log }: LeasesOptions): Promise<Leases> {
  const self = { id: randomBytes(8).toString('hex'), peerAddr };
  const slots = createSlots({ store, self: self.id, isGone: (id) => membership.isGone(id), clock, log });
  const membership = store.shared
    ? await joinCluster({ store, self, clock, log, renewed: slots.republish })
    : soleMember(self);
  const inTurn = createTurns();

  function exclusive<T>(name: string, work: () => Promise<T>, waitMs = DEFAULT_WAIT_MS): Promise<T> {
    return new Promise((resolve, reject) => {
      let late = false;
      const stopWaiting = clock.after(waitMs, () => {
        late = true;
        reject(waitedTooLong(name));
      });
      inTurn(name, async () => {
        let free: (() => void) | undefined;
        try {
          while (!late && !free) {
            free = await slots.take(`exclusive/${name}`, 1, true);
            if (!free) await new Promise<void>((wake) => clock.after(RETRY_MS, wake));
          }
          stopWaiting();
          if (!late) resolve(await work());
        } finally {
          stopWaiting();
          free?.();
        }
      }).catch(reject);
    });
  }

  return { ...membership, self: self.id, exclusive, takeSlot: (name, max) => slots.take(`count/${name}`, max) };
}
