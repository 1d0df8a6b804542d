import { z } from 'zod';
import type { Clock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import type { Store } from '../store/store.js';
import type { Account, Accounts } from './accounts.js';
import { keyrings, type Passkey } from './keyrings.js';
import { digestOf, newSecret, records } from './records.js';

const invitationSchema = z.object({ user: z.string(), account: z.string(), expires: z.number() });
export type Invitation = z.infer<typeof invitationSchema>;

export interface Invitations {
  /** For an account without a passkey. An earlier invitation stops working. */
  issue(account: Account, lifeMs: number): Promise<{ token: string; expires: number }>;
  /** Refuses unless the token is still good. */
  find(token: string): Promise<Invitation>;
  /** Stores the account's first passkey, for exactly one caller. */
  accept(token: string, passkey: Passkey): Promise<void>;
}

function spent(): Refusal {
  return new Refusal('not_found', 'invitation_invalid', 'This invitation was already used, or has expired.', {
    hint: 'If you made a passkey with it, sign in. Otherwise ask an administrator for a new one.',
  });
}

export function createInvitations(store: Store, clock: Clock, accounts: Accounts): Invitations {
  const invitations = records(store, 'invitations', invitationSchema);
  const rings = keyrings(store);

  async function find(token: string): Promise<Invitation> {
    const invitation = await invitations.get(digestOf(token));
    if (!invitation) throw spent();
    const account = await accounts.fresh(invitation.user);
    if (account?.uid !== invitation.account || account.sso) throw spent();
    if ((await rings.get(account.uid))?.invitation !== digestOf(token)) throw spent();
    return invitation;
  }

  return {
    find,

    async issue({ name, uid }, lifeMs) {
      const token = newSecret();
      const expires = clock.now() + lifeMs;
      await rings.update(uid, (keyring) => {
        if (!keyring?.passkeys.length) return { user: name, passkeys: [], invitation: digestOf(token) };
        throw new Refusal('conflict', 'has_passkey', `${name} already has a passkey.`, {
          hint: 'They can add another on their account page. If it is lost, run "chaperone users reset".',
        });
      });
      await invitations.put(digestOf(token), { user: name, account: uid, expires }, expires);
      return { token, expires };
    },

    async accept(token, passkey) {
      const { user, account } = await find(token);
      await rings.update(account, (keyring) => {
        if (keyring?.invitation !== digestOf(token)) throw spent();
        return { user, passkeys: [passkey] };
      });
    },
  };
}
