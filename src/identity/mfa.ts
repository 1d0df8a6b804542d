import { z } from 'zod';
import type { RequestMfa } from '../../proxy/authoriser.js';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import type { Store } from '../store/store.js';
import { noPasskey, type Passkeys } from './passkeys.js';
import { digestOf, newSecret, records } from './records.js';

/** Time to open the link and find the passkey. */
export const MFA_LIFE_MS = 3 * 60_000;

const approvalSchema = z.object({
  user: z.string(),
  description: z.string(),
  ip: z.string(),
  answer: z.enum(['approved', 'declined']).optional(),
});
export type Approval = z.infer<typeof approvalSchema>;

/** A connection waits on one instance, and its person answers on any. */
export interface MfaApprovals {
  request: RequestMfa;
  /** Refuses unless a connection still waits for this answer. */
  pending(id: string): Promise<Approval>;
  /** The caller has verified the passkey, for `approved`. */
  answer(id: string, answer: 'approved' | 'declined'): Promise<Approval>;
}

export interface MfaOptions {
  store: Store;
  clock: Clock;
  log: Log;
  origin: string;
  passkeys: Passkeys;
}

function unanswered(approval: Approval | undefined): Approval {
  if (approval && !approval.answer) return approval;
  throw new Refusal('not_found', 'mfa_not_pending', 'No connection is waiting for this approval any more.', {
    hint: 'Connect again for a new link.',
  });
}

export function declined(): Refusal {
  return new Refusal('denied', 'mfa_declined', 'The connection was declined in the browser.');
}

function timedOut(): Refusal {
  return new Refusal('denied', 'mfa_timeout', 'Your passkey was not verified in time.', { hint: 'Connect again.' });
}

export function createMfaApprovals({ store, clock, log, origin, passkeys }: MfaOptions): MfaApprovals {
  const approvals = records(store, 'mfa', approvalSchema);

  async function outcome(key: string, signal: AbortSignal): Promise<void> {
    const stop = new AbortController();
    const abandon = (): void =>
      stop.abort(new Refusal('denied', 'mfa_abandoned', 'The connection closed before a passkey was verified.'));
    const cancelTimer = clock.after(MFA_LIFE_MS, () => stop.abort(timedOut()));
    signal.addEventListener('abort', abandon);
    if (signal.aborted) abandon();
    try {
      const approval = await approvals.waitFor(key, ({ answer }) => answer !== undefined, stop.signal);
      if (!approval) throw timedOut();
      if (approval.answer !== 'approved') throw declined();
    } finally {
      cancelTimer();
      signal.removeEventListener('abort', abandon);
      approvals.delete(key).catch((err: unknown) => log.debug({ err }, 'An MFA approval is left to expire'));
    }
  }

  return {
    async request({ identity: { user }, client, description, signal }) {
      if (!(await passkeys.has(user))) throw noPasskey(origin);
      const id = newSecret(16);
      await approvals.put(digestOf(id), { user, description, ip: client.ip }, clock.now() + MFA_LIFE_MS);
      const verified = outcome(digestOf(id), signal);
      // The caller may be busy showing the link when this rejects.
      verified.catch(() => {});
      return { link: `${origin}/mfa/${id}`, verified };
    },
    pending: async (id) => unanswered(await approvals.get(digestOf(id))),
    answer: (id, answer) => approvals.update(digestOf(id), (found) => ({ ...unanswered(found), answer })),
  };
}
