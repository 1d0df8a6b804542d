import { z } from 'zod';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import type { Instance, Leases } from './leases.js';
import { recordFormat } from './records.js';
import type { Store, WatchEvent } from './store.js';

export const INSTANCES_PREFIX = 'leases/instances/';

export const RENEW_EVERY_MS = 2_000;

/** Six missed renewals. It leaves half of the 30 seconds within which a dead instance's privileges must be gone. */
export const LEASE_MS = 12_000;

/** A longer gap between our own renewals means that the store, or this process, stood still. */
const LONGEST_HEALTHY_GAP_MS = 2.5 * RENEW_EVERY_MS;

/** An instance that drops out of this memory is only looked up once more. */
const MOST_REMEMBERED_GONE = 10_000;

const leaseFormat = recordFormat('lease', 1, z.object({ peerAddr: z.string() }));

export type Membership = Pick<Leases, 'instances' | 'isGone' | 'onGone' | 'close'>;

interface MembershipOptions {
  store: Store;
  self: Instance;
  clock: Clock;
  log: Log;
  /** After each renewal. `lapsed` says that the others had taken this instance for gone. */
  renewed(lapsed: boolean): void;
}

export function soleMember(self: Instance): Membership {
  return { instances: () => [self], isGone: (id) => id !== self.id, onGone: () => () => {}, close: async () => {} };
}

/**
 * Each instance rewrites its key, and times the silence of the others on its own clock, counting only while its own
 * renewals succeed. So clocks need not agree, and an outage of the store runs nobody's lease out.
 */
export async function joinCluster({ store, self, clock, log, renewed }: MembershipOptions): Promise<Membership> {
  const others = new Map<string, Instance & { revision: number; seenAt: number }>();
  const gone = new Set<string>();
  const listeners = new Set<(instance: string) => void>();
  const key = INSTANCES_PREFIX + self.id;
  const register = () => store.commit([{ op: 'put', key, value: leaseFormat.encode({ peerAddr: self.peerAddr }) }]);
  let renewedAt = clock.now();
  let healthySince = renewedAt;
  let lapsed = false;
  let renewing: Promise<void> | undefined;

  function markGone(id: string): void {
    if (gone.has(id)) return;
    if (gone.size >= MOST_REMEMBERED_GONE) gone.clear();
    others.delete(id);
    gone.add(id);
    for (const listener of listeners) {
      try {
        listener(id);
      } catch (err) {
        log.error({ err, instance: id }, 'Could not clean up after an instance');
      }
    }
  }

  function observe(event: WatchEvent): void {
    const id = (event.op === 'put' ? event.item.key : event.key).slice(INSTANCES_PREFIX.length);
    if (id === self.id) lapsed ||= event.op === 'delete';
    else if (event.op === 'delete') markGone(id);
    else {
      gone.delete(id);
      others.set(id, {
        id,
        ...leaseFormat.decode(event.item.value),
        revision: event.item.revision,
        seenAt: clock.now(),
      });
    }
  }

  await register();
  const watch = await store.watch(INSTANCES_PREFIX, (events) => events.forEach(observe));

  async function renew(): Promise<void> {
    await register();
    await watch.sync();
    const now = clock.now();
    if (now - renewedAt > LONGEST_HEALTHY_GAP_MS) healthySince = now;
    renewedAt = now;
    renewed(lapsed);
    lapsed = false;
    for (const { id, revision, seenAt } of [...others.values()]) {
      if (now - Math.max(seenAt, healthySince) < LEASE_MS) continue;
      const theirs = INSTANCES_PREFIX + id;
      if (await store.commit([{ op: 'delete', key: theirs }], [{ key: theirs, revision }])) {
        log.warn({ instance: id }, 'An instance stopped renewing its lease');
      }
    }
  }

  const stopRenewing = clock.every(RENEW_EVERY_MS, () => {
    renewing ??= renew()
      .catch((err: unknown) => {
        renewedAt = Number.NEGATIVE_INFINITY;
        log.debug({ err }, 'Could not renew the lease');
      })
      .finally(() => {
        renewing = undefined;
      });
  });

  /** An unknown id may belong to an instance so new that the watch has yet to deliver it. */
  async function lookUp(id: string): Promise<void> {
    await watch.sync();
    if (!others.has(id)) markGone(id);
  }

  return {
    instances: () => [self, ...[...others.values()].map(({ id, peerAddr }) => ({ id, peerAddr }))],
    isGone(id) {
      if (id === self.id || others.has(id) || watch.stale) return false;
      if (!gone.has(id)) lookUp(id).catch((err: unknown) => log.debug({ err }, 'Could not look up an instance'));
      return gone.has(id);
    },
    onGone(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    async close() {
      stopRenewing();
      await renewing;
      watch.close();
      await store.commit([{ op: 'delete', key }]).catch((err: unknown) => {
        log.warn({ err }, 'Could not give up the lease; it will run out');
      });
    },
  };
}
