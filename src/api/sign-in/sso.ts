import { z } from 'zod';
import { Refusal } from '../../../session/refusal.js';
import type { Oidc } from '../../identity/oidc.js';
import { traitsFrom, userNameFrom } from '../../identity/oidc-claims.js';
import { accountNameOf, saveSsoUser } from '../../identity/sso-users.js';
import type { OidcResource } from '../../resources/kinds/oidc.js';
import { audited, EVENTS } from './events.js';
import { PUBLIC_POST, type SignInParts } from './parts.js';

/** Some providers' codes are whole tokens, of a few KiB. */
const LONGEST_CALLBACK = 16 * 1024;

/** One slash, and nothing that a browser would read as a second: the way back never leaves this site. */
const localPath = z
  .string()
  .max(2048)
  .regex(/^\/(?![/\\])[\x21-\x7e]*$/, 'must be a path on this site');

export function ssoRoutes({ routes, audit, clock, directory, accounts, browsers }: SignInParts, oidc: Oidc): void {
  function connectorNamed(name: string): OidcResource {
    const connector = directory.get('oidc', name);
    if (!connector) throw new Refusal('not_found', 'no_such_connector', 'That way of signing in is not set up here.');
    return connector;
  }

  routes.json(
    {
      ...PUBLIC_POST,
      path: '/v1/sso/start',
      summary: "Gives the identity provider's address, to send the browser to.",
      body: z.object({ connector: z.string().max(255), next: localPath.default('/') }),
      response: z.object({ url: z.string() }),
    },
    async (call) => ({
      url: await oidc.start(connectorNamed(call.body.connector), browsers.visitor(call), call.body.next),
    }),
  );
  routes.json(
    {
      ...PUBLIC_POST,
      path: '/v1/sso/finish',
      summary: 'Signs the browser in, from the address that the identity provider sent it back to.',
      body: z.object({ url: z.url().max(LONGEST_CALLBACK) }),
      response: z.object({ next: z.string() }),
    },
    async (call) => {
      const { client } = call;
      const callback = new URL(call.body.url);
      const admitted = await audited(audit, EVENTS.ssoLogin, { user: '', client, method: 'oidc' }, async (actor) => {
        const flow = await oidc.resume(callback.searchParams, browsers.visitor(call));
        actor.connector = flow.connector;
        const connector = connectorNamed(flow.connector);
        const { subject, claims } = await oidc.finish(connector, flow, callback);
        actor.subject = subject;
        const claimed = userNameFrom(
          claims,
          connector.spec.username_claim || 'email',
          connector.spec.allow_unverified_email ?? false,
        );
        const user = (await accountNameOf(directory, subject)) ?? claimed;
        actor.user = user;
        await saveSsoUser(directory, audit, connector, { name: user, subject, traits: traitsFrom(claims) });
        const { uid: account = '', roles } = accounts.find(user) ?? {};
        actor.roles = roles;
        const identity = await accounts.admit({ user, account, client, signedIn: clock.now(), method: 'sso' });
        return { account, identity, next: flow.next };
      });
      await browsers.signIn(call, admitted);
      return { next: admitted.next };
    },
  );
}
