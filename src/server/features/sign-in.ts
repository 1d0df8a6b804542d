import type { RequestMfa } from '../../../proxy/authoriser.js';
import { formatHostPort } from '../../../proxy/host-port.js';
import { clusterPin } from '../../api/authorities.js';
import { createBrowsers } from '../../api/sign-in/browser.js';
import { mfaRoutes } from '../../api/sign-in/mfa.js';
import { ownPasskeyRoutes } from '../../api/sign-in/own-passkeys.js';
import type { SignInParts } from '../../api/sign-in/parts.js';
import { invitationRoutes, signInRoutes } from '../../api/sign-in/sign-in.js';
import { ssoRoutes } from '../../api/sign-in/sso.js';
import { terminalLoginRoutes } from '../../api/sign-in/terminal-login.js';
import { userRoutes } from '../../api/sign-in/users.js';
import { serveWebApp } from '../../api/web-app.js';
import { createAccounts, forgetRemovedUsers } from '../../identity/accounts.js';
import { createBrowserSessions } from '../../identity/browser-sessions.js';
import { createInvitations } from '../../identity/invitations.js';
import { keyrings } from '../../identity/keyrings.js';
import { createMfaApprovals } from '../../identity/mfa.js';
import { createOidc } from '../../identity/oidc.js';
import { createPasskeys, type Passkeys } from '../../identity/passkeys.js';
import { createTerminalLogins } from '../../identity/terminal-logins.js';
import { HOUR } from '../../resources/duration.js';
import type { Core } from '../core.js';

/** Serves the web app and every way of signing in. */
export async function startSignIn(core: Core): Promise<{ passkeys: Passkeys; requestMfa: RequestMfa }> {
  const { config, store, clock, log, routes, audit, directory } = core;
  const origin = config.webOrigin;
  const accounts = createAccounts(directory, core.issuer);
  const passkeys = createPasskeys({ store, clock, origin, accountOf: (user) => accounts.find(user)?.uid });
  const sessions = createBrowserSessions(store);
  const browsers = createBrowsers({ sessions, accounts, clock, origin });
  const invitations = createInvitations(store, clock, accounts);
  const approvals = createMfaApprovals({ store, clock, log, origin, passkeys });
  const shared = { routes, audit, clock, origin, directory, accounts, passkeys, sessions, browsers, invitations };
  const parts: SignInParts = { ...shared, keyrings: keyrings(store) };

  routes.browserSessions(browsers);
  signInRoutes(parts, () => ({
    cluster: config.clusterName,
    origin,
    proxy: formatHostPort(config.publicAddr),
    ca_pin: clusterPin(core.authorities),
    connectors: directory.list('oidc').map(({ metadata: { name }, spec }) => ({ name, display: spec.display || name })),
  }));
  invitationRoutes(parts);
  ownPasskeyRoutes(parts);
  userRoutes(parts);
  mfaRoutes(parts, approvals);
  ssoRoutes(
    parts,
    createOidc(store, clock, origin, () => parts.directory.list('oidc')),
  );
  terminalLoginRoutes(parts, createTerminalLogins(store, clock), core.issuer);
  await serveWebApp(core.http, routes);

  const sweep = (): void =>
    void forgetRemovedUsers(directory, parts.keyrings).catch((err: unknown) =>
      log.warn({ err }, "Could not sweep removed users' passkeys"),
    );
  core.onStop(clock.every(HOUR, sweep));
  return { passkeys, requestMfa: approvals.request };
}
