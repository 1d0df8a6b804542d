import type { Cancel, Clock } from '../../../session/clock.js';
import type { Address, Identity } from '../../../session/permit.js';
import { asRefusal, Refusal } from '../../../session/refusal.js';
import { type MergedOptions, maxSessionTtl, mergeOptions } from '../../policy/options.js';
import type { Subject } from '../../policy/subject.js';
import type { Directory } from '../../resources/directory.js';

/** Nothing announces that the store has stopped answering, so that is looked for. */
const STALE_CHECK_MS = 500;
const LOG_IN = { hint: 'Run "chaperone login".' };

export interface Holder {
  subject: Subject;
  options: MergedOptions;
  /** When the login ends: at the credential's own time, or sooner if `max_session_ttl` has been lowered since. */
  ends: number;
}

/** Whether a credential is good at all, before any target is considered. */
export interface Standing {
  /** Everything but expiry, which ends a live connection only where a role says so. Throws a Refusal. */
  holder(identity: Identity, client?: Address): Holder;
  /** As `holder`, for a login that has not ended. */
  current(identity: Identity, client?: Address): Holder;
  /**
   * Runs `check` now and after every change, and again at the time that it returns. When it throws, `ended` is called
   * once, perhaps before this returns. Gives the function that stops watching.
   */
  watch(check: () => number | undefined, ended: (reason: Refusal) => void): Cancel;
  stop(): void;
}

export function loginExpired(): Refusal {
  return new Refusal('unauthenticated', 'certificate_expired', 'Your login has expired.', LOG_IN);
}

/** `localhost` leads to either of the loopback addresses, as each client pleases. */
function sameAddress(a: string, b: string): boolean {
  return a === b || [a, b].every((ip) => ip === '127.0.0.1' || ip === '::1');
}

function checkAddress({ pinnedIp }: Identity, options: MergedOptions, client: Address | undefined): void {
  if (options.pinSourceIp && pinnedIp === undefined)
    throw new Refusal(
      'unauthenticated',
      'source_ip_not_pinned',
      'Your roles now need a login that is tied to one address.',
      LOG_IN,
    );
  if (client && pinnedIp !== undefined && !sameAddress(pinnedIp, client.ip))
    throw new Refusal('denied', 'source_ip_mismatch', `This login is pinned to another IP address than ${client.ip}.`, {
      hint: 'Run "chaperone login" from here.',
      cause: `pinned to ${pinnedIp}`,
    });
}

export function createStanding(directory: Directory, clock: Clock): Standing {
  const watchers = new Set<() => void>();
  const recheck = (): void => {
    for (const watcher of [...watchers]) watcher();
  };
  const stopListening = directory.onChange(recheck);
  let wasStale = false;
  const stopPolling = clock.every(STALE_CHECK_MS, () => {
    const fellBehind = directory.stale && !wasStale;
    wasStale = directory.stale;
    if (fellBehind) recheck();
  });

  function holder(identity: Identity, client?: Address): Holder {
    const subject = directory.subjectOf(identity);
    const options = mergeOptions(subject, directory.settings());
    // A recovery too short for the poll to see may still let someone in.
    wasStale &&= directory.stale;
    if (options.lock === 'strict' && directory.stale)
      throw new Refusal(
        'unavailable',
        'store_stale',
        'The proxy cannot check for locks just now, and your roles require that it can.',
        {
          hint: 'Try again when its state store is back.',
        },
      );
    checkAddress(identity, options, client);
    return { subject, options, ends: Math.min(identity.expires, identity.issued + maxSessionTtl(subject.standing)) };
  }

  return {
    holder,
    current(identity, client) {
      const found = holder(identity, client);
      if (found.ends <= clock.now()) throw loginExpired();
      return found;
    },
    watch(check, ended) {
      let timer: { at: number; cancel: Cancel } | undefined;
      const stop = (): void => {
        watchers.delete(run);
        timer?.cancel();
      };
      const onTime = (): void => {
        timer = undefined;
        run();
      };
      function run(): void {
        if (!watchers.has(run)) return;
        try {
          const at = check();
          if (at === timer?.at) return;
          timer?.cancel();
          timer = at === undefined ? undefined : { at, cancel: clock.after(at - clock.now(), onTime) };
        } catch (error) {
          stop();
          ended(asRefusal(error));
        }
      }
      watchers.add(run);
      run();
      return stop;
    },
    stop() {
      stopListening();
      stopPolling();
    },
  };
}
