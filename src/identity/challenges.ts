import { z } from 'zod';
import type { Clock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import type { Store } from '../store/store.js';
import { digestOf, newSecret, records } from './records.js';

/** Long enough to find a security key, or to scan a code with a phone. */
export const CHALLENGE_LIFE_MS = 2 * 60_000;

const scopeSchema = z.object({ account: z.string(), purpose: z.string(), binding: z.string() });

/** Whose challenge it is (empty before sign-in), what it is for, and the one session or link that it belongs to. */
export type ChallengeScope = z.infer<typeof scopeSchema>;

const clientDataSchema = z.object({ challenge: z.string(), crossOrigin: z.literal(false).optional() });

export interface Challenges {
  issue(scope: ChallengeScope): Promise<string>;
  /** Uses up the challenge that the client data names, whatever the outcome, and gives it if it was for `scope`. */
  spend(clientDataJSON: string, scope: ChallengeScope): Promise<string>;
}

export function createChallenges(store: Store, clock: Clock): Challenges {
  const issued = records(store, 'challenges', scopeSchema);
  // A binding may be a secret, such as an invitation's token.
  const stored = (scope: ChallengeScope): ChallengeScope => ({ ...scope, binding: digestOf(scope.binding) });
  return {
    async issue(scope) {
      const challenge = newSecret();
      await issued.put(digestOf(challenge), stored(scope), clock.now() + CHALLENGE_LIFE_MS);
      return challenge;
    },

    async spend(clientDataJSON, scope) {
      const challenge = challengeIn(clientDataJSON);
      const found = await issued.take(digestOf(challenge));
      if (!found) {
        throw new Refusal('denied', 'challenge_spent', 'That passkey prompt has expired or was already answered.', {
          hint: 'Try again.',
        });
      }
      const wanted = stored(scope);
      if (found.account !== wanted.account || found.purpose !== wanted.purpose || found.binding !== wanted.binding) {
        throw new Refusal('denied', 'challenge_mismatch', 'That passkey prompt was for something else.', {
          hint: 'Try again.',
          cause: `it was issued for ${found.purpose}, and presented for ${scope.purpose}`,
        });
      }
      return challenge;
    },
  };
}

function challengeIn(clientDataJSON: string): string {
  try {
    return clientDataSchema.parse(JSON.parse(Buffer.from(clientDataJSON, 'base64url').toString())).challenge;
  } catch {
    throw passkeyRejected('its client data is malformed, or comes from a frame of another site');
  }
}

export function passkeyRejected(cause: unknown): Refusal {
  return new Refusal('denied', 'passkey_rejected', 'The passkey could not be verified.', {
    hint: 'Use a passkey that is registered to your account, at the address that your administrator gave you.',
    cause,
  });
}
