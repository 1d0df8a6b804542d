import { messageOf } from '../../session/refusal.js';
import { formatHostPort } from '../host-port.js';
import { sqlStateOf } from './admin.js';
import { deactivate, holdEvent } from './deactivation.js';
import type { Hold } from './ledger.js';
import type { ProvisioningOptions } from './options.js';

const SWEEP_EVERY_MS = 3_000;
/** A hold that keeps failing is tried less and less often, down to this. */
const LONGEST_PAUSE_MS = 15_000;
/** A server that has not answered for this long was retired. */
const GIVE_UP_AFTER_MS = 30 * 86_400_000;
/** Admin connections that a sweep has open to one server. */
const AT_ONCE = 4;

export interface Sweeper {
  /** Deactivates a hold. A failure is audited once, and left for later sweeps. Never rejects. */
  settle(hold: Hold): Promise<void>;
  stop(): Promise<void>;
}

/** Finds the holds that nobody is looking after: at the start, every few seconds, and when an instance is gone. */
export function startSweeper(
  options: ProvisioningOptions,
  isLive: (hold: Hold) => boolean,
  isInHand: (hold: Hold) => boolean,
): Sweeper {
  const { ledger, clock, log, audit } = options;
  const failing = new Map<string, { since: number; retryAt: number }>();
  /** By address, so that a server that hangs holds up no other. */
  const running = new Map<string, Promise<unknown>>();
  let listing = false;
  let stopped = false;

  const markEnded = (hold: Hold): Promise<void> => ledger.put({ ...hold, state: 'ended', since: clock.now() });

  async function failed(hold: Hold, error: unknown): Promise<void> {
    const now = clock.now();
    const earlier = failing.get(hold.id);
    const since = earlier?.since ?? now;
    failing.set(hold.id, { since, retryAt: now + Math.min((now - since) / 4, LONGEST_PAUSE_MS) });
    const abandoned = hold.state === 'ended' && now - hold.since > GIVE_UP_AFTER_MS;
    if (earlier && hold.state !== 'ended') await markEnded(hold);
    if (earlier && !abandoned) return;
    log.warn(
      { err: error, account: hold.account, db: hold.target.route.name, abandoned },
      'An account could not be deactivated',
    );
    const fields = { success: false, error: messageOf(error), sqlstate: sqlStateOf(error), will_retry: !abandoned };
    audit.emit(holdEvent('notDeactivated', hold, fields));
    if (abandoned) await ledger.remove(hold);
  }

  async function settle(hold: Hold, swept: boolean): Promise<void> {
    try {
      // So that no other instance takes it for live while the database is out of reach.
      if (hold.state !== 'ended' && !swept) await markEnded(hold);
      await deactivate(options, hold, isLive, swept);
      failing.delete(hold.id);
    } catch (error) {
      await failed(hold, error).catch((err: unknown) => log.warn({ err }, 'The state of a hold could not be written'));
    }
  }

  const isDue = (hold: Hold): boolean =>
    (hold.instance === ledger.self ? !isInHand(hold) : ledger.isGone(hold.instance)) &&
    clock.now() >= (failing.get(hold.id)?.retryAt ?? 0);

  async function drain(queue: Hold[]): Promise<void> {
    for (let hold = queue.pop(); hold && !stopped; hold = queue.pop()) await settle(hold, true);
  }

  async function sweep(): Promise<void> {
    const holds = await ledger.list();
    const recorded = new Set(holds.map(({ id }) => id));
    for (const id of failing.keys()) if (!recorded.has(id)) failing.delete(id);
    const queues = new Map<string, Hold[]>();
    for (const hold of holds.filter(isDue)) {
      const address = `${hold.target.route.agent}/${formatHostPort(hold.target.route)}`;
      if (!running.has(address)) queues.set(address, [...(queues.get(address) ?? []), hold]);
    }
    for (const [address, queue] of queues) {
      const workers = Array.from({ length: AT_ONCE }, () => drain(queue));
      running.set(
        address,
        Promise.all(workers).finally(() => running.delete(address)),
      );
    }
  }

  function sweepSoon(): void {
    if (listing || stopped) return;
    listing = true;
    sweep()
      .catch((err: unknown) => log.warn({ err }, 'The sweep could not read the list of provisioned accounts'))
      .finally(() => {
        listing = false;
      });
  }

  const stops = [clock.every(SWEEP_EVERY_MS, sweepSoon), ledger.onGone(sweepSoon)];
  sweepSoon();
  return {
    settle: (hold) => settle(hold, false),
    async stop() {
      stopped = true;
      for (const stop of stops) stop();
      await Promise.all(running.values());
    },
  };
}
