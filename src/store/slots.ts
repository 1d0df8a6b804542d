import { z } from 'zod';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import { recordFormat, update } from './records.js';
import type { Store } from './store.js';
import { createTurns } from './turns.js';

const SLOTS_PREFIX = 'leases/slots/';

/** Several times the pause between a waiter's attempts, so that its claim lapses only when it has given up. */
const CLAIM_MS = 500;

const slotsSchema = z.object({
  holders: z.array(z.object({ instance: z.string(), count: z.number() })),
  /** Who is next. Without it, an instance with a queue of its own would starve the others. */
  claim: z.object({ instance: z.string(), until: z.number() }).optional(),
});
const slotsFormat = recordFormat('slots', 1, slotsSchema);
type SlotsRecord = z.infer<typeof slotsSchema>;

export interface Slots {
  /** With `queue`, a caller that is refused will ask again soon, and is served before other instances. */
  take(name: string, max: number, queue?: boolean): Promise<(() => void) | undefined>;
  /** Writes again what an outage kept from the store, or with `all` everything that is held. */
  republish(all: boolean): void;
}

interface SlotsOptions {
  store: Store;
  self: string;
  isGone(instance: string): boolean;
  clock: Clock;
  log: Log;
}

/** This instance's memory is the truth about its own counts. The store holds a copy, so any write can be repeated. */
export function createSlots({ store, self, isGone, clock, log }: SlotsOptions): Slots {
  const held = new Map<string, number>();
  const unpublished = new Set<string>();
  const inTurn = createTurns();
  let outage: { error: unknown } | undefined;
  const heldHere = (name: string): number => held.get(name) ?? 0;

  function count(name: string, change: number): void {
    held.set(name, heldHere(name) + change);
    if (heldHere(name) === 0) held.delete(name);
  }

  /** `decide` sees the other live instances' part of the record, and gives this one's count and the claim. */
  async function write(
    name: string,
    decide: (others: SlotsRecord) => { count: number; claim: SlotsRecord['claim'] },
  ): Promise<void> {
    unpublished.add(name);
    await update(store, SLOTS_PREFIX + name, (item) => {
      const stored: SlotsRecord = item ? slotsFormat.decode(item.value) : { holders: [] };
      const holders = stored.holders.filter(({ instance }) => instance !== self && !isGone(instance));
      const mine = decide({
        holders,
        claim: stored.claim && stored.claim.until > clock.now() ? stored.claim : undefined,
      });
      if (mine.count > 0) holders.push({ instance: self, count: mine.count });
      if (holders.length === 0 && !mine.claim) return item ? 'delete' : 'keep';
      const value = slotsFormat.encode({ holders, claim: mine.claim });
      return value === item?.value ? 'keep' : { value, expires: holders.length ? undefined : mine.claim?.until };
    });
    unpublished.delete(name);
  }

  /** Work that was in line when the store failed fails with it. Otherwise each would wait out a deadline of its own. */
  function inLine<T>(name: string, work: () => Promise<T>): Promise<T> {
    const known = outage;
    return inTurn(name, async () => {
      if (outage && outage !== known) throw outage.error;
      return work().catch((error: unknown) => {
        if (error instanceof Refusal && error.code === 'store_unavailable') outage = { error };
        throw error;
      });
    });
  }

  function publish(name: string): void {
    inLine(name, () => write(name, ({ claim }) => ({ count: heldHere(name), claim }))).catch((err: unknown) => {
      unpublished.add(name);
      log.debug({ err, name }, 'Could not publish a count of slots; it will be tried again');
    });
  }

  async function takeShared(name: string, max: number, queue: boolean): Promise<boolean> {
    let taken = false;
    await write(name, ({ holders, claim }) => {
      const inUse = holders.reduce((sum, holder) => sum + holder.count, heldHere(name));
      taken = inUse < max && (!claim || claim.instance === self);
      if (taken) return { count: heldHere(name) + 1, claim: undefined };
      const ours = queue ? { instance: self, until: clock.now() + CLAIM_MS } : undefined;
      return { count: heldHere(name), claim: claim ?? ours };
    });
    return taken;
  }

  return {
    take: (name, max, queue = false) =>
      inLine(name, async () => {
        if (!(store.shared ? await takeShared(name, max, queue) : heldHere(name) < max)) return undefined;
        count(name, 1);
        let freed = false;
        return () => {
          if (freed) return;
          freed = true;
          count(name, -1);
          if (store.shared) publish(name);
        };
      }),
    republish(all) {
      for (const name of new Set([...unpublished, ...(all ? held.keys() : [])])) publish(name);
    },
  };
}
