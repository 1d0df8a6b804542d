import { z } from 'zod';
import type { Identity } from '../../session/permit.js';
import { Refusal } from '../../session/refusal.js';
import type { Store } from '../store/store.js';
import { digestOf, newSecret, records } from './records.js';

const identitySchema = z.object({
  user: z.string(),
  issued: z.number(),
  expires: z.number(),
  requests: z.array(z.string()).readonly(),
  pinnedIp: z.string().optional(),
}) satisfies z.ZodType<Identity>;

const sessionSchema = z.object({
  identity: identitySchema,
  /** The passkey that signed in, unless it was single sign-on. */
  passkey: z.string().optional(),
  /** The id of this browser's first session, when the person has signed in again without signing out. */
  first: z.string().optional(),
});

export type BrowserSession = z.infer<typeof sessionSchema> & { id: string; account: string };

export interface BrowserSessions {
  /** Gives the cookie's value. `earlier` is the same person's session whose cookie it replaces. */
  open(account: string, identity: Identity, passkey: string | undefined, earlier?: BrowserSession): Promise<string>;
  find(cookie: string | undefined): Promise<BrowserSession | undefined>;
  /** For assuming and dropping access requests. A session that has been closed stays closed. */
  amend(session: BrowserSession, identity: Identity): Promise<void>;
  /** Ends the session, and the earlier ones of the same browser. */
  close(session: BrowserSession): Promise<void>;
  /** Resolves once the session is gone, through any instance. Rejects when `signal` aborts. */
  closed(session: BrowserSession, signal: AbortSignal): Promise<unknown>;
  /** Ends the account's other sessions that this passkey signed in. */
  closeOthers(session: BrowserSession, passkey: string): Promise<void>;
}

export function signedOut(): Refusal {
  return new Refusal('unauthenticated', 'not_logged_in', 'This takes a browser that is signed in.', {
    hint: 'Sign in to the web app.',
  });
}

/** The cookie is `<the user's uid>.<a secret>`, so that one account's sessions lie together in the store. */
export function createBrowserSessions(store: Store): BrowserSessions {
  const sessions = records(store, 'browser-sessions', sessionSchema);
  return {
    async open(account, identity, passkey, earlier) {
      const secret = newSecret();
      const first = earlier && (earlier.first ?? earlier.id);
      await sessions.put(`${account}/${digestOf(secret)}`, { identity, passkey, first }, identity.expires);
      return `${account}.${secret}`;
    },

    async find(cookie) {
      const [, account, secret] = /^([\w-]{1,64})\.([\w-]{43})$/.exec(cookie ?? '') ?? [];
      if (!account || !secret) return undefined;
      const id = `${account}/${digestOf(secret)}`;
      const session = await sessions.get(id);
      return session && { ...session, id, account };
    },

    async amend({ id }, identity) {
      await sessions.update(id, (session) => {
        if (!session) throw signedOut();
        return { ...session, identity };
      });
    },

    async close(own) {
      for (const [id, { first = id }] of await sessions.list(`${own.account}/`)) {
        if (first === (own.first ?? own.id)) await sessions.delete(id);
      }
    },

    closed: ({ id }, signal) => sessions.waitFor(id, () => false, signal),

    async closeOthers(own, passkey) {
      for (const [id, session] of await sessions.list(`${own.account}/`)) {
        if (id !== own.id && session.passkey === passkey) await sessions.delete(id);
      }
    },
  };
}
