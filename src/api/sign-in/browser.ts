import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Clock } from '../../../session/clock.js';
import type { Identity } from '../../../session/permit.js';
import { Refusal } from '../../../session/refusal.js';
import type { Accounts } from '../../identity/accounts.js';
import { type BrowserSession, type BrowserSessions, signedOut } from '../../identity/browser-sessions.js';
import { FLOW_LIFE_MS } from '../../identity/oidc.js';
import { newSecret } from '../../identity/records.js';
import type { Caller, CookieSessions, Cookies } from '../routes.js';

/** An old cookie must not be enough to get certificates or to add a first passkey. */
const RECENT_MS = 5 * 60_000;

interface Exchange {
  request: FastifyRequest;
  reply: FastifyReply;
  caller?: Caller | undefined;
}

/** The cookies, and what they stand for. */
export interface Browsers extends CookieSessions {
  /** Refuses any caller but a signed-in browser: a certificate must never be enough to change how one signs in. */
  sessionOf(call: Exchange): Promise<BrowserSession>;
  signIn(call: Exchange, admitted: { account: string; identity: Identity; passkey?: { id: string } }): Promise<void>;
  signOut(call: Exchange): Promise<BrowserSession | undefined>;
  /** Names a browser that has not signed in yet, so that what it starts no other can finish. */
  visitor(call: Exchange): string;
  isRecent(identity: Identity): boolean;
  requireRecent(identity: Identity): void;
}

export function createBrowsers(parts: {
  sessions: BrowserSessions;
  accounts: Accounts;
  clock: Clock;
  origin: string;
}): Browsers {
  const { sessions, accounts, clock, origin } = parts;
  // The demo is served on http://localhost, where Safari keeps no secure cookie.
  const secure = origin.startsWith('https:');
  // Cookies ignore ports, and two clusters may share a host name.
  const named = (name: string): string => `${secure ? '__Host-' : ''}chaperone-${name}-${new URL(origin).port || 443}`;
  const [SESSION, VISITOR] = [named('session'), named('visitor')];
  const attributes = { path: '/', httpOnly: true, secure, sameSite: 'strict' } as const;
  const isRecent = ({ issued }: Identity): boolean => clock.now() - issued < RECENT_MS;

  async function sessionIn(cookies: Cookies): Promise<BrowserSession | undefined> {
    const session = await sessions.find(cookies[SESSION]);
    if (!session) return undefined;
    const { user } = session.identity;
    // Another instance may have created the user a moment ago.
    const account = accounts.find(user)?.uid === session.account ? accounts.find(user) : await accounts.fresh(user);
    return account?.uid === session.account ? session : undefined;
  }

  return {
    isRecent,

    async identityIn(cookies) {
      const session = await sessionIn(cookies);
      return session && accounts.withoutLapsed(session.identity);
    },

    async ended(cookies, signal) {
      const session = await sessions.find(cookies[SESSION]);
      if (session) await sessions.closed(session, signal);
    },

    async sessionOf({ request, caller }) {
      const session =
        caller?.kind === 'user' && caller.via === 'browser' ? await sessionIn(request.cookies) : undefined;
      if (!session) throw signedOut();
      return session;
    },

    async signIn(call, { account, identity, passkey }) {
      const earlier = await sessions.find(call.request.cookies[SESSION]);
      // The same person's earlier session stays until they sign out: another tab may be moderating through it.
      const kept = earlier?.account === account ? earlier : undefined;
      if (earlier && !kept) await sessions.close(earlier);
      const cookie = await sessions.open(account, identity, passkey?.id, kept);
      call.reply.setCookie(SESSION, cookie, {
        ...attributes,
        maxAge: Math.ceil((identity.expires - clock.now()) / 1000),
      });
    },

    async signOut(call) {
      const session = await sessions.find(call.request.cookies[SESSION]);
      if (session) await sessions.close(session);
      call.reply.clearCookie(SESSION, attributes);
      return session;
    },

    visitor({ request, reply }) {
      const known = request.cookies[VISITOR];
      const visitor = known && /^[\w-]{43}$/.test(known) ? known : newSecret();
      reply.setCookie(VISITOR, visitor, { ...attributes, maxAge: FLOW_LIFE_MS / 1000 });
      return visitor;
    },

    requireRecent(identity) {
      if (isRecent(identity)) return;
      throw new Refusal('denied', 'sign_in_again', 'This takes a sign-in from the last five minutes.', {
        hint: 'Sign in again.',
      });
    },
  };
}
