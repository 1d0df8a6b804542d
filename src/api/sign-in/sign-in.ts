import { z } from 'zod';
import type { SignedInUser } from '../routes.js';
import { assertionOptionsSchema, registrationOptionsSchema } from '../schemas/passkeys.js';
import {
  answerSchema,
  doneSchema,
  invitationSchema,
  type Me,
  meSchema,
  newPasskeySchema,
  secretSchema,
  type Welcome,
  welcomeSchema,
} from '../schemas/sign-in.js';
import { audited, EVENTS, eventOf } from './events.js';
import { PUBLIC_POST, type SignInParts } from './parts.js';

export function signInRoutes(parts: SignInParts, cluster: () => Omit<Welcome, 'me'>): void {
  const { routes, audit, clock, accounts, passkeys, sessions, browsers } = parts;
  const meOf = ({ identity }: SignedInUser): Me => ({
    ...accounts.describe(identity),
    recent: browsers.isRecent(identity),
  });

  routes.json(
    {
      method: 'GET',
      path: '/v1/welcome',
      auth: 'public',
      summary: 'The ways to sign in, and who is signed in.',
      response: welcomeSchema,
    },
    ({ caller }) => ({ ...cluster(), me: caller?.kind === 'user' ? meOf(caller) : undefined }),
  );
  routes.json(
    {
      method: 'GET',
      path: '/v1/me',
      auth: 'user',
      summary: "The caller's roles and assumed requests.",
      response: meSchema,
    },
    ({ caller }) => meOf(caller),
  );

  routes.json(
    {
      ...PUBLIC_POST,
      path: '/v1/sign-in/challenge',
      summary: 'Starts a sign-in with a passkey.',
      response: assertionOptionsSchema,
    },
    (call) => passkeys.signInChallenge(browsers.visitor(call)),
  );
  routes.json(
    {
      ...PUBLIC_POST,
      path: '/v1/sign-in',
      summary: 'Signs a browser in with a passkey.',
      body: answerSchema,
      response: doneSchema,
    },
    async (call) => {
      const { client, body } = call;
      const visitor = { user: '', client, method: 'passkey' };
      const admitted = await audited(audit, EVENTS.passkeyLogin, visitor, async (actor) => {
        // Taken first, so that a reset which overtakes the verification still voids this sign-in.
        const signedIn = clock.now();
        const { user, account, passkey } = await passkeys.verifySignIn(browsers.visitor(call), body.response);
        Object.assign(actor, { user, mfa_device_name: passkey.name });
        return {
          account,
          passkey,
          identity: await accounts.admit({ user, account, client, signedIn, method: 'passkey' }),
        };
      });
      await browsers.signIn(call, admitted);
      return {};
    },
  );
  routes.json(
    { ...PUBLIC_POST, path: '/v1/sign-out', summary: "Ends this browser's session.", response: doneSchema },
    async (call) => {
      const session = await browsers.signOut(call);
      if (session) audit.emit(eventOf(EVENTS.signedOut, { user: session.identity.user, client: call.client }));
      return {};
    },
  );

  routes.json(
    {
      method: 'POST',
      path: '/v1/browser/requests',
      auth: 'user',
      summary: 'Sets which approved access requests this browser assumes.',
      body: z.object({ requests: z.array(z.string().max(128)) }),
      response: doneSchema,
    },
    async (call) => {
      const { client, body } = call;
      const session = await browsers.sessionOf(call);
      const identity = await accounts.assuming(session.identity, body.requests, client);
      await audit.commit(eventOf(EVENTS.assumed, { user: identity.user, client, access_requests: identity.requests }));
      await sessions.amend(session, identity);
      return {};
    },
  );
}

export function invitationRoutes({
  routes,
  audit,
  clock,
  accounts,
  passkeys,
  invitations,
  browsers,
}: SignInParts): void {
  const withToken = z.object({ token: secretSchema });
  routes.json(
    {
      ...PUBLIC_POST,
      path: '/v1/invitation',
      summary: 'Says whom an invitation is for.',
      body: withToken,
      response: invitationSchema,
    },
    async ({ body }) => {
      const { user, expires } = await invitations.find(body.token);
      return { user, expires: new Date(expires).toISOString() };
    },
  );
  routes.json(
    {
      ...PUBLIC_POST,
      path: '/v1/invitation/challenge',
      summary: "Starts the registration of an invited user's passkey.",
      body: withToken,
      response: registrationOptionsSchema,
    },
    async ({ body }) => passkeys.registrationChallenge((await invitations.find(body.token)).user, body.token),
  );
  routes.json(
    {
      ...PUBLIC_POST,
      path: '/v1/invitation/accept',
      summary: 'Uses up an invitation, registers the passkey and signs the browser in.',
      body: newPasskeySchema.extend(withToken.shape),
      response: doneSchema,
    },
    async (call) => {
      const { client, body } = call;
      const visitor = { user: '', client, method: 'invitation' };
      const admitted = await audited(audit, EVENTS.passkeyLogin, visitor, async (actor) => {
        const { user, account } = await invitations.find(body.token);
        actor.user = user;
        const passkey = await passkeys.verifyRegistration(user, body.token, body.response, body.name);
        const identity = await accounts.admit({ user, account, client, signedIn: clock.now(), method: 'passkey' });
        await invitations.accept(body.token, passkey);
        audit.emit(eventOf(EVENTS.passkeyAdded, { user, client, mfa_device_name: passkey.name }));
        return { account, passkey, identity };
      });
      await browsers.signIn(call, admitted);
      return {};
    },
  );
}
