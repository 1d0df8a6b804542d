import { z } from 'zod';
import { Refusal } from '../../session/refusal.js';
import { transportsSchema } from '../api/schemas/passkeys.js';
import type { Store } from '../store/store.js';
import { type Records, records } from './records.js';

/** Browsers refuse a list of more than 64 credentials, and nobody owns half that many authenticators. */
export const MOST_PASSKEYS = 32;

const passkeySchema = z.object({
  id: z.string(),
  name: z.string(),
  /** COSE, in base64url. */
  publicKey: z.string(),
  counter: z.number(),
  transports: transportsSchema.optional(),
  synced: z.boolean(),
  added: z.number(),
  lastUsed: z.number().optional(),
});
export type Passkey = z.infer<typeof passkeySchema>;

const keyringSchema = z.object({
  user: z.string(),
  passkeys: z.array(passkeySchema),
  /** The digest of the one invitation that is still good. It is here so that using it and registering are one write. */
  invitation: z.string().optional(),
});
export type Keyring = z.infer<typeof keyringSchema>;

/** Each account's passkeys, under the user's uid: a later user of the same name has another. */
export function keyrings(store: Store): Records<Keyring> {
  return records(store, 'passkeys', keyringSchema);
}

export function withPasskey(keyring: Keyring, passkey: Passkey): Keyring {
  if (keyring.passkeys.some(({ id }) => id === passkey.id)) {
    throw new Refusal('conflict', 'passkey_exists', 'That passkey is already registered.');
  }
  if (keyring.passkeys.length >= MOST_PASSKEYS) {
    throw new Refusal('limit', 'too_many_passkeys', `An account holds at most ${MOST_PASSKEYS} passkeys.`, {
      hint: 'Remove one first.',
    });
  }
  return { ...keyring, passkeys: [...keyring.passkeys, passkey] };
}

export function withoutPasskey(keyring: Keyring, id: string, { mayBeLast }: { mayBeLast: boolean }): Keyring {
  const passkeys = keyring.passkeys.filter((passkey) => passkey.id !== id);
  if (passkeys.length === keyring.passkeys.length)
    throw new Refusal('not_found', 'no_such_passkey', 'You have no such passkey.');
  if (passkeys.length === 0 && !mayBeLast) {
    throw new Refusal('conflict', 'last_passkey', 'This is your only passkey, and you could not sign in without it.', {
      hint: 'Add another first.',
    });
  }
  return { ...keyring, passkeys };
}
