import { isIP } from 'node:net';
import type { Clock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import type { Assertion, AssertionOptions, Attestation, RegistrationOptions } from '../api/schemas/passkeys.js';
import type { Store } from '../store/store.js';
import { CHALLENGE_LIFE_MS, type ChallengeScope, createChallenges, passkeyRejected } from './challenges.js';
import { keyrings, type Passkey } from './keyrings.js';

export type Purpose = 'presence' | 'session-mfa' | 'add-passkey' | 'remove-passkey';

export interface Ceremony {
  user: string;
  purpose: Purpose;
  /** The one thing that the answer is good for, such as a session and a participant in it. */
  binding: string;
}

export interface Signer {
  user: string;
  account: string;
  passkey: Passkey;
}

export interface Passkeys {
  list(user: string): Promise<Passkey[]>;
  has(user: string): Promise<boolean>;
  /** What the browser passes to `navigator.credentials.get`. Refuses with `no_passkey` when the user has none. */
  challenge(ceremony: Ceremony): Promise<AssertionOptions>;
  /** Gives the passkey that answered, or throws a Refusal. Either way the challenge is spent. */
  verify(ceremony: Ceremony & { response: Assertion }): Promise<Passkey>;
  /** Names nobody, so it reveals no account: the passkey says whose it is. */
  signInChallenge(binding: string): Promise<AssertionOptions>;
  verifySignIn(binding: string, response: Assertion): Promise<Signer>;
  registrationChallenge(user: string, binding: string): Promise<RegistrationOptions>;
  /** Gives the new passkey. Storing it is the caller's part, together with whatever entitled the person to it. */
  verifyRegistration(user: string, binding: string, response: Attestation, name: string): Promise<Passkey>;
}

export interface PasskeyOptions {
  store: Store;
  clock: Clock;
  /** The web app's origin. Its host name is the relying party's id. */
  origin: string;
  /** The user's uid, or undefined when there is no such user. */
  accountOf(user: string): string | undefined;
}

/** Ed25519, ES256 and RS256, in COSE's numbering. */
const ALGORITHMS = [-8, -7, -257];

/**
 * These come on top of a certificate or a browser session, and prove that someone is there: a touch is enough, where
 * a PIN every 30 seconds would be unusable. Everything else needs the PIN or the fingerprint too.
 */
const TOUCH_IS_ENOUGH: ReadonlySet<string> = new Set<Purpose>(['presence', 'session-mfa']);

export function createPasskeys({ store, clock, origin, accountOf }: PasskeyOptions): Passkeys {
  const challenges = createChallenges(store, clock);
  const rings = keyrings(store);
  const rpId = new URL(origin).hostname;
  const expected = { expectedOrigin: origin, expectedRPID: rpId };

  function scopeOf(user: string, purpose: string, binding: string): ChallengeScope {
    const account = accountOf(user);
    if (account === undefined) throw new Refusal('denied', 'unknown_user', 'This account no longer exists.');
    return { account, purpose, binding };
  }

  async function list(user: string): Promise<Passkey[]> {
    const account = accountOf(user);
    return account === undefined ? [] : ((await rings.get(account))?.passkeys ?? []);
  }

  async function ask(scope: ChallengeScope, allowed: readonly Passkey[]): Promise<AssertionOptions> {
    return {
      challenge: await challenges.issue(scope),
      rpId,
      timeout: CHALLENGE_LIFE_MS,
      allowCredentials: descriptors(allowed),
      userVerification: TOUCH_IS_ENOUGH.has(scope.purpose) ? 'discouraged' : 'required',
    };
  }

  async function check(scope: ChallengeScope, response: Assertion): Promise<Signer> {
    const expectedChallenge = await challenges.spend(response.response.clientDataJSON, scope);
    const claimed = Buffer.from(response.response.userHandle ?? '', 'base64url').toString();
    const account = scope.account || claimed;
    if (claimed && claimed !== account) throw passkeyRejected('it belongs to another account');
    const keyring = /^[\w-]+$/.test(account) ? await rings.get(account) : undefined;
    const passkey = keyring?.passkeys.find(({ id }) => id === response.id);
    if (!keyring || !passkey || accountOf(keyring.user) !== account) throw passkeyRejected('it is not registered');

    const { verifyAuthenticationResponse } = await import('@simplewebauthn/server');
    const { verified, authenticationInfo } = await verifyAuthenticationResponse({
      ...expected,
      response,
      expectedChallenge,
      credential: { id: passkey.id, publicKey: Buffer.from(passkey.publicKey, 'base64url'), counter: passkey.counter },
      requireUserVerification: !TOUCH_IS_ENOUGH.has(scope.purpose),
    }).catch(rejectPasskey);
    if (!verified) throw passkeyRejected('its signature is wrong');
    await noteUse(account, passkey.id, authenticationInfo.newCounter, authenticationInfo.credentialBackedUp);
    return { user: keyring.user, account, passkey };
  }

  async function noteUse(account: string, id: string, counter: number, synced: boolean): Promise<void> {
    await rings.update(account, (keyring) => {
      const passkey = keyring?.passkeys.find((candidate) => candidate.id === id);
      if (!keyring || !passkey) throw passkeyRejected('it has just been removed');
      Object.assign(passkey, { counter: Math.max(counter, passkey.counter), synced, lastUsed: clock.now() });
      return keyring;
    });
  }

  return {
    list,
    has: async (user) => (await list(user)).length > 0,

    async challenge({ user, purpose, binding }) {
      const allowed = await list(user);
      if (allowed.length === 0) throw noPasskey(origin);
      return ask(scopeOf(user, purpose, binding), allowed);
    },
    verify: async ({ user, purpose, binding, response }) =>
      (await check(scopeOf(user, purpose, binding), response)).passkey,

    signInChallenge: (binding) => ask({ account: '', purpose: 'sign-in', binding }, []),
    verifySignIn: (binding, response) => check({ account: '', purpose: 'sign-in', binding }, response),

    async registrationChallenge(user, binding) {
      const scope = scopeOf(user, 'register', binding);
      return {
        challenge: await challenges.issue(scope),
        rp: { id: rpId, name: 'Chaperone' },
        user: { id: Buffer.from(scope.account).toString('base64url'), name: user, displayName: user },
        pubKeyCredParams: ALGORITHMS.map((alg) => ({ alg, type: 'public-key' })),
        timeout: CHALLENGE_LIFE_MS,
        excludeCredentials: descriptors(await list(user)),
        authenticatorSelection: { residentKey: 'required', requireResidentKey: true, userVerification: 'required' },
        attestation: 'none',
      };
    },

    async verifyRegistration(user, binding, response, name) {
      const scope = scopeOf(user, 'register', binding);
      const expectedChallenge = await challenges.spend(response.response.clientDataJSON, scope);
      const { verifyRegistrationResponse } = await import('@simplewebauthn/server');
      const { registrationInfo } = await verifyRegistrationResponse({
        ...expected,
        response: { ...response, response: await withoutStatement(response.response).catch(rejectPasskey) },
        expectedChallenge,
        supportedAlgorithmIDs: ALGORITHMS,
        requireUserVerification: true,
      }).catch(rejectPasskey);
      if (registrationInfo?.credential.id !== response.id) throw passkeyRejected('it names two different credentials');
      const { id, counter, transports } = registrationInfo.credential;
      const publicKey = Buffer.from(registrationInfo.credential.publicKey).toString('base64url');
      const synced = registrationInfo.credentialBackedUp;
      return { id, name, publicKey, counter, transports, synced, added: clock.now() };
    },
  };
}

/**
 * We ask for no attestation and trust none. Checking one that comes anyway would make the library fetch revocation
 * lists from addresses in certificates that the client chose, so it is replaced by `none`, as a browser may do too.
 */
async function withoutStatement(response: Attestation['response']): Promise<Attestation['response']> {
  const { decodeAttestationObject, isoCBOR } = await import('@simplewebauthn/server/helpers');
  const authData = decodeAttestationObject(Buffer.from(response.attestationObject, 'base64url')).get('authData');
  const bare = new Map<string, string | Uint8Array | Map<string, string>>([
    ['fmt', 'none'],
    ['attStmt', new Map()],
    ['authData', authData],
  ]);
  return { ...response, attestationObject: Buffer.from(isoCBOR.encode(bare)).toString('base64url') };
}

function descriptors(passkeys: readonly Passkey[]): AssertionOptions['allowCredentials'] {
  return passkeys.map(({ id, transports }) => ({ id, transports, type: 'public-key' }));
}

function rejectPasskey(cause: unknown): never {
  throw passkeyRejected(cause);
}

export function noPasskey(origin: string): Refusal {
  return new Refusal('denied', 'no_passkey', 'This needs a passkey, and your account has none.', {
    hint:
      originProblem(origin) ??
      `If you use single sign-on, add one at ${origin}/account. Otherwise ask an administrator for an invitation link ("chaperone users invite").`,
  });
}

/** Why no browser will make a passkey for this origin, if that is so. */
export function originProblem(origin: string): string | undefined {
  const host = new URL(origin).hostname;
  if (!isIP(host.replace(/^\[|\]$/g, ''))) return undefined;
  return `Browsers refuse passkeys on an IP address (${host}): set public_addr to a host name.`;
}
