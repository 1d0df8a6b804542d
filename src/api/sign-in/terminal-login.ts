import { z } from 'zod';
import type { Issuer } from '../../identity/issuer.js';
import { declined, type TerminalLogins } from '../../identity/terminal-logins.js';
import { Login, PublicKeys } from '../schemas/login.js';
import { doneSchema, pendingLoginSchema, secretSchema, startedLoginSchema } from '../schemas/sign-in.js';
import { audited, EVENTS, failureOf } from './events.js';
import { PUBLIC_POST, type SignInParts } from './parts.js';

/** Load balancers close a connection that is silent for much longer, so the client asks again. */
const COLLECT_WAIT_MS = 20_000;

export function terminalLoginRoutes(
  { routes, audit, clock, origin, accounts, browsers }: SignInParts,
  logins: TerminalLogins,
  issuer: Issuer,
): void {
  const params = z.object({ id: secretSchema });
  const answer = {
    method: 'POST',
    auth: 'user',
    params,
    body: z.object({ code: secretSchema }),
    response: doneSchema,
  } as const;

  routes.json(
    {
      ...PUBLIC_POST,
      path: '/v1/logins',
      summary: "Starts a login for a terminal's public keys.",
      body: z.object({ keys: PublicKeys }),
      response: startedLoginSchema,
    },
    async ({ body, client }) => {
      const started = await logins.start(body.keys, client.ip);
      return { ...started, link: `${origin}/login/${started.id}` };
    },
  );
  routes.json(
    {
      ...PUBLIC_POST,
      method: 'GET',
      path: '/v1/logins/:id',
      summary: 'A login that waits to be confirmed.',
      params,
      response: pendingLoginSchema,
    },
    async ({ params: { id }, client }) => {
      const { code, ip, started } = await logins.pending(id);
      return { code, client_ip: ip, browser_ip: client.ip, started: new Date(started).toISOString() };
    },
  );
  routes.json(
    { ...answer, path: '/v1/logins/:id/confirm', summary: 'Logs the terminal in as the caller.' },
    async (call) => {
      const { identity, account } = await browsers.sessionOf(call);
      const { user, issued: signedIn } = identity;
      await audited(audit, EVENTS.terminalLogin, { user, client: call.client }, async (actor) => {
        browsers.requireRecent(identity);
        actor.terminal_ip = (await logins.answer(call.params.id, call.body.code, { user, account, signedIn })).ip;
      });
      return {};
    },
  );
  routes.json(
    { ...answer, path: '/v1/logins/:id/decline', summary: 'Refuses the login.' },
    async ({ params: { id }, body, caller, client }) => {
      const { ip } = await logins.answer(id, body.code, 'declined');
      audit.emit(failureOf(EVENTS.terminalLogin, { user: caller.name, client, terminal_ip: ip }, declined()));
      return {};
    },
  );
  routes.json(
    {
      ...PUBLIC_POST,
      // Each terminal that waits asks three times a minute.
      perMinute: 240,
      path: '/v1/logins/:id/collect',
      summary: 'Waits up to 20 seconds for the confirmation, and then gives the certificates, once.',
      params,
      body: z.object({ secret: secretSchema }),
      response: z.object({ login: Login.optional() }),
    },
    async ({ params: { id }, body, client, signal }) => {
      const patience = new AbortController();
      const giveUp = (): void => patience.abort();
      const cancel = clock.after(COLLECT_WAIT_MS, giveUp);
      signal.addEventListener('abort', giveUp);
      const confirmed = await logins.collect(id, body.secret, patience.signal).finally(cancel);
      if (!confirmed) return {};
      const identity = await accounts.admit({ ...confirmed, client, method: 'browser' });
      return { login: await issuer.login(identity, confirmed.keys, { client }) };
    },
  );
}
