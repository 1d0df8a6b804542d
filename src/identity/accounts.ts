import type { Address, Identity } from '../../session/permit.js';
import { Refusal } from '../../session/refusal.js';
import type { Me } from '../api/schemas/sign-in.js';
import { mergeOptions } from '../policy/options.js';
import type { Directory } from '../resources/directory.js';
import type { UserResource } from '../resources/kinds/user.js';
import type { Issuer } from './issuer.js';
import type { Keyring } from './keyrings.js';
import type { Records } from './records.js';

export interface Account {
  name: string;
  /** Never the same for two users, even of one name. */
  uid: string;
  roles: readonly string[];
  /** The connector that created the account, and the issuer and subject that it belongs to. */
  sso: { connector: string; subject: string } | undefined;
}

export interface Arrival {
  user: string;
  /** The uid that the person proved to be theirs. */
  account: string;
  client: Address;
  /** `browser` is a terminal's login, confirmed from a browser that is signed in. */
  method: 'passkey' | 'sso' | 'browser';
  signedIn: number;
}

/** The users, as signing in sees them. */
export interface Accounts {
  find(name: string): Account | undefined;
  /** As `find`, once this instance has seen every other instance's changes. */
  fresh(name: string): Promise<Account | undefined>;
  /** The identity of a new login, under the user's role options. Refuses someone who is locked. */
  admit(arrival: Arrival): Promise<Identity>;
  /** Refuses unless every one of the requests is in force for this user. */
  assuming(identity: Identity, requests: readonly string[], client: Address): Promise<Identity>;
  withoutLapsed(identity: Identity): Identity;
  describe(identity: Identity): Omit<Me, 'recent'>;
}

export function ssoOf({ spec }: UserResource): Account['sso'] {
  const connector = spec.created_by?.connector;
  return connector?.id ? { connector: connector.id, subject: connector.identity ?? '' } : undefined;
}

export function createAccounts(directory: Directory, issuer: Issuer): Accounts {
  function find(name: string): Account | undefined {
    const stored = directory.stored('user', name);
    return stored && { name, uid: stored.uid, roles: stored.resource.spec.roles ?? [], sso: ssoOf(stored.resource) };
  }

  async function fresh(name: string): Promise<Account | undefined> {
    await directory.sync();
    return find(name);
  }

  return {
    find,
    fresh,

    async admit({ user, account, client, method, signedIn }) {
      const found = await fresh(user);
      if (found?.uid !== account) throw new Refusal('denied', 'unknown_user', 'This account no longer exists.');
      if (found.sso && method === 'passkey') {
        throw new Refusal('denied', 'sso_only', 'Your account signs in through single sign-on.', {
          hint: 'Its passkeys serve only for presence checks and for approving connections.',
        });
      }
      // Refuses a proof that is older than a reset.
      directory.subjectOf({ user, issued: signedIn, requests: [] });
      return issuer.identityFor(user, client);
    },

    async assuming(identity, requests, client) {
      await directory.sync();
      const wanted = issuer.assuming(identity, requests, client);
      const [lapsed] = directory.subjectOf(wanted).lapsed;
      if (lapsed) throw new Refusal('denied', 'request_unusable', `Access request ${lapsed.id} ${lapsed.why}.`);
      return wanted;
    },

    withoutLapsed: (identity) =>
      identity.requests.length === 0 ? identity : { ...identity, requests: directory.subjectOf(identity).requests },

    describe(identity) {
      const subject = directory.subjectOf(identity);
      const { requestAccess } = mergeOptions(subject, directory.settings());
      const assumed = subject.requests.flatMap((id) => directory.request(id) ?? []);
      return {
        user: identity.user,
        roles: subject.standing.map((role) => role.name),
        requests: assumed.map(({ id, roles, ends }) => ({
          id,
          roles: [...roles],
          expires: new Date(ends).toISOString(),
        })),
        expires: new Date(identity.expires).toISOString(),
        connector: find(identity.user)?.sso?.connector,
        request_access: requestAccess,
      };
    },
  };
}

/** Deletes the passkeys of users who are gone. They already serve nobody; this only keeps the store from growing. */
export async function forgetRemovedUsers(directory: Directory, keyrings: Records<Keyring>): Promise<void> {
  // Listed before the directory is brought up to date, so that no new user is taken for a removed one.
  const all = await keyrings.list();
  await directory.sync();
  const unreadable = new Set(directory.faults('user').map(({ name }) => name));
  const orphans = [...all].filter(
    ([uid, { user }]) => directory.stored('user', user)?.uid !== uid && !unreadable.has(user),
  );
  for (const [uid] of orphans) await keyrings.delete(uid);
}
