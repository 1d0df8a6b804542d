import { z } from 'zod';
import type { Address } from '../../../session/permit.js';
import { Refusal } from '../../../session/refusal.js';
import type { BrowserSession } from '../../identity/browser-sessions.js';
import { type Passkey, withoutPasskey, withPasskey } from '../../identity/keyrings.js';
import type { Ceremony } from '../../identity/passkeys.js';
import {
  type Assertion,
  assertionOptionsSchema,
  credentialIdSchema,
  type PasskeyRow,
  passkeyRowSchema,
  registrationOptionsSchema,
} from '../schemas/passkeys.js';
import { answerSchema, doneSchema, newPasskeySchema } from '../schemas/sign-in.js';
import { audited, EVENTS, eventOf } from './events.js';
import { type SignInParts, STEPS_A_MINUTE } from './parts.js';

const POST = { method: 'POST', auth: 'user', perMinute: STEPS_A_MINUTE } as const;

function rowOf({ id, name, synced, added, lastUsed }: Passkey): PasskeyRow {
  const last_used = lastUsed === undefined ? undefined : new Date(lastUsed).toISOString();
  return { id, name, synced, added: new Date(added).toISOString(), last_used };
}

function ceremonyOf({ id, identity: { user } }: BrowserSession, remove: string | undefined): Ceremony {
  return remove === undefined
    ? { user, purpose: 'add-passkey', binding: id }
    : { user, purpose: 'remove-passkey', binding: `${id} ${remove}` };
}

/** A registration that nothing vouched for is good only while the account still has no passkey. */
const registrationBinding = (session: BrowserSession, first: boolean): string =>
  `${session.id} ${first ? 'first' : 'vouched'}`;

function needsVouching(): Refusal {
  return new Refusal(
    'denied',
    'assertion_required',
    'Adding a passkey takes an answer from one that you already have.',
  );
}

export function ownPasskeyRoutes({
  routes,
  audit,
  accounts,
  passkeys,
  keyrings,
  sessions,
  browsers,
}: SignInParts): void {
  const usesSso = (user: string): boolean => accounts.find(user)?.sso !== undefined;

  async function vouch(ceremony: Ceremony, response: Assertion, client: Address): Promise<void> {
    const actor = { user: ceremony.user, client, challenge_scope: ceremony.purpose };
    await audited(audit, EVENTS.passkeyChecked, actor, () => passkeys.verify({ ...ceremony, response }));
  }

  routes.json(
    {
      method: 'GET',
      path: '/v1/passkeys',
      auth: 'user',
      summary: "The caller's passkeys.",
      response: z.array(passkeyRowSchema),
    },
    async ({ caller }) => (await passkeys.list(caller.name)).map(rowOf),
  );
  routes.json(
    {
      ...POST,
      path: '/v1/passkeys/challenge',
      summary: 'Asks an existing passkey to vouch for adding one, or for removing the one named.',
      body: z.object({ remove: credentialIdSchema.optional() }),
      response: assertionOptionsSchema,
    },
    async (call) => passkeys.challenge(ceremonyOf(await browsers.sessionOf(call), call.body.remove)),
  );
  routes.json(
    {
      ...POST,
      path: '/v1/passkeys/options',
      summary: "Starts the registration of a passkey. Only a single sign-on user's first needs no answer from another.",
      body: answerSchema.partial(),
      response: registrationOptionsSchema,
    },
    async (call) => {
      const { caller, client, body } = call;
      const session = await browsers.sessionOf(call);
      if (body.response) await vouch(ceremonyOf(session, undefined), body.response, client);
      else if (usesSso(caller.name) && !(await passkeys.has(caller.name))) browsers.requireRecent(session.identity);
      else throw needsVouching();
      return passkeys.registrationChallenge(caller.name, registrationBinding(session, !body.response));
    },
  );
  routes.json(
    { ...POST, path: '/v1/passkeys', summary: 'Adds a passkey.', body: newPasskeySchema, response: passkeyRowSchema },
    async (call) => {
      const { client, body } = call;
      const user = call.caller.name;
      const session = await browsers.sessionOf(call);
      const first = !(await passkeys.has(user));
      const passkey = await passkeys.verifyRegistration(
        user,
        registrationBinding(session, first),
        body.response,
        body.name,
      );
      await keyrings.update(session.account, (keyring = { user, passkeys: [] }) => {
        if (first !== (keyring.passkeys.length === 0)) throw needsVouching();
        return withPasskey(keyring, passkey);
      });
      await audit.commit(eventOf(EVENTS.passkeyAdded, { user, client, mfa_device_name: passkey.name }));
      return rowOf(passkey);
    },
  );
  routes.json(
    {
      ...POST,
      path: '/v1/passkeys/remove',
      summary: 'Removes a passkey, and signs out the other browsers that used it.',
      body: answerSchema.extend({ id: credentialIdSchema }),
      response: doneSchema,
    },
    async (call) => {
      const { client, body } = call;
      const user = call.caller.name;
      const session = await browsers.sessionOf(call);
      await vouch(ceremonyOf(session, body.id), body.response, client);
      let name: string | undefined;
      await keyrings.update(session.account, (keyring = { user, passkeys: [] }) => {
        name = keyring.passkeys.find(({ id }) => id === body.id)?.name;
        return withoutPasskey(keyring, body.id, { mayBeLast: usesSso(user) });
      });
      await sessions.closeOthers(session, body.id);
      await audit.commit(eventOf(EVENTS.passkeyRemoved, { user, client, mfa_device_name: name }));
      return {};
    },
  );
}
