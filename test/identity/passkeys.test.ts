import { isoCBOR } from '@simplewebauthn/server/helpers';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Refusal } from '../../session/refusal.js';
import { forgetRemovedUsers } from '../../src/identity/accounts.js';
import { CHALLENGE_LIFE_MS } from '../../src/identity/challenges.js';
import { keyrings, MOST_PASSKEYS, withPasskey } from '../../src/identity/keyrings.js';
import { createPasskeys } from '../../src/identity/passkeys.js';
import { openDirectory } from '../../src/resources/directory.js';
import { softwareAuthenticator } from '../support/authenticator.js';
import { fakeClock } from '../support/fake-clock.js';
import { userDocument } from '../support/policy.js';
import { mutated, property } from '../support/properties.js';
import { silentLog, temporaryStore } from '../support/store.js';

const origin = 'https://access.example.com';
const check = { user: 'alice', purpose: 'presence', binding: 'session-1' } as const;

async function world() {
  const clock = fakeClock();
  const store = await temporaryStore(clock);
  const uids = new Map([
    ['alice', 'uid-1'],
    ['bob', 'uid-2'],
  ]);
  const instance = (at = origin) => createPasskeys({ store, clock, origin: at, accountOf: (user) => uids.get(user) });
  const passkeys = instance();
  async function enrol(user: string) {
    const key = softwareAuthenticator(origin);
    const response = key.create(await passkeys.registrationChallenge(user, 'link'));
    const passkey = await passkeys.verifyRegistration(user, 'link', response, 'key');
    await keyrings(store).put(uids.get(user)!, { user, passkeys: [passkey] });
    return key;
  }
  return { clock, store, uids, instance, passkeys, alice: await enrol('alice'), bob: await enrol('bob') };
}

const refusedWith = (code: string, cause = /(?:)/) =>
  expect.toSatisfy((error) => error.code === code && cause.test(String(error.cause)), `a ${code} refusal`);

describe('an assertion', () => {
  test('is verified by another instance than the one that asked, and only once', async () => {
    const { passkeys, instance, alice } = await world();
    const response = alice.assert(await passkeys.challenge(check));
    expect((await instance().verify({ ...check, response })).id).toBe(alice.id);
    await expect(passkeys.verify({ ...check, response })).rejects.toEqual(refusedWith('challenge_spent'));
  });

  test('tells that its passkey has been synced since it was registered', async () => {
    const { passkeys, alice } = await world();
    await passkeys.verify({ ...check, response: alice.assert(await passkeys.challenge(check), { backedUp: true }) });
    expect(await passkeys.list('alice')).toMatchObject([{ synced: true }]);
  });

  test('that reaches ten instances at once is accepted by one', async () => {
    const { passkeys, instance, alice } = await world();
    const response = alice.assert(await passkeys.challenge(check));
    const outcomes = await Promise.allSettled(
      Array.from({ length: 10 }, () => instance().verify({ ...check, response })),
    );
    expect(outcomes.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  });

  test('is refused after its challenge has expired', async () => {
    const { passkeys, alice, clock } = await world();
    const response = alice.assert(await passkeys.challenge(check));
    clock.advance(CHALLENGE_LIFE_MS + 1);
    await expect(passkeys.verify({ ...check, response })).rejects.toEqual(refusedWith('challenge_spent'));
  });

  test.each([
    ['session', { binding: 'session-2' }],
    ['purpose', { purpose: 'session-mfa' }],
    ['person', { user: 'bob' }],
  ] as const)('that was made for another %s is refused, and is spent by the attempt', async (_what, other) => {
    const { passkeys, alice } = await world();
    const response = alice.assert(await passkeys.challenge(check));
    await expect(passkeys.verify({ ...check, ...other, response })).rejects.toEqual(refusedWith('challenge_mismatch'));
    await expect(passkeys.verify({ ...check, response })).rejects.toEqual(refusedWith('challenge_spent'));
  });

  test("from another person's passkey is refused, with or without its user handle", async () => {
    const { passkeys, bob } = await world();
    for (const change of [{}, { userHandle: undefined }]) {
      const answer = bob.assert(await passkeys.challenge(check));
      const response = { ...answer, response: { ...answer.response, ...change } };
      await expect(passkeys.verify({ ...check, response })).rejects.toEqual(refusedWith('passkey_rejected'));
    }
  });

  test.each([
    ['from another origin', { origin: 'https://access.example.com.example.net' }, /origin/],
    ['for another relying party', { rpId: 'example.com' }, /RP ID/],
    ['from a frame in another site', { crossOrigin: true }, /frame/],
    ['without a touch', { present: false }, /not present/],
    ['whose counter has gone back', { counter: 1 }, /counter/],
  ])('%s is refused', async (_what, how, cause) => {
    const { passkeys, alice } = await world();
    const response = alice.assert(await passkeys.challenge(check), how);
    await expect(passkeys.verify({ ...check, response })).rejects.toEqual(refusedWith('passkey_rejected', cause));
  });

  test('needs no PIN for a presence check, but does to sign in or to change passkeys', async () => {
    const { passkeys, alice } = await world();
    const touch = { verified: false };
    await passkeys.verify({ ...check, response: alice.assert(await passkeys.challenge(check), touch) });
    const adding = { ...check, purpose: 'add-passkey' } as const;
    const unverified = refusedWith('passkey_rejected', /verif/);
    const response = alice.assert(await passkeys.challenge(adding), touch);
    await expect(passkeys.verify({ ...adding, response })).rejects.toEqual(unverified);
    await expect(
      passkeys.verifySignIn('tab', alice.assert(await passkeys.signInChallenge('tab'), touch)),
    ).rejects.toEqual(unverified);
  });

  test('with any signed byte changed ends in a refusal', async () => {
    const { passkeys, alice } = await world();
    const fields = fc.constantFrom('clientDataJSON', 'authenticatorData');
    await property(
      fc.asyncProperty(fields, fc.nat(), fc.integer({ min: 1, max: 255 }), async (field, at, flip) => {
        const response = alice.assert(await passkeys.challenge(check));
        const bytes = Buffer.from(response.response[field], 'base64url');
        bytes[at % bytes.length] ^= flip;
        response.response[field] = bytes.toString('base64url');
        await expect(passkeys.verify({ ...check, response })).rejects.toBeInstanceOf(Refusal);
      }),
      60,
    );
  });
});

describe('signing in', () => {
  test('finds the person from the passkey, and offers no list of accounts', async () => {
    const { passkeys, bob } = await world();
    const options = await passkeys.signInChallenge('tab');
    expect(options.allowCredentials).toEqual([]);
    expect((await passkeys.verifySignIn('tab', bob.assert(options))).user).toBe('bob');
  });

  test("fails for a passkey that claims someone else's user handle", async () => {
    const { passkeys, bob } = await world();
    const response = bob.assert(await passkeys.signInChallenge('tab'));
    response.response.userHandle = Buffer.from('uid-1').toString('base64url');
    await expect(passkeys.verifySignIn('tab', response)).rejects.toEqual(refusedWith('passkey_rejected'));
  });

  test("fails with a removed user's passkey when the name is used again", async () => {
    const { passkeys, alice, uids } = await world();
    uids.set('alice', 'uid-3');
    const response = alice.assert(await passkeys.signInChallenge('tab'));
    await expect(passkeys.verifySignIn('tab', response)).rejects.toEqual(refusedWith('passkey_rejected'));
    await expect(passkeys.challenge(check)).rejects.toEqual(refusedWith('no_passkey'));
  });
});

describe('registering', () => {
  async function registrar() {
    const { passkeys } = await world();
    const key = softwareAuthenticator(origin);
    return async (alter: (attestation: Buffer) => Uint8Array) => {
      const response = key.create(await passkeys.registrationChallenge('alice', 'link'));
      const altered = alter(Buffer.from(response.response.attestationObject, 'base64url'));
      response.response.attestationObject = Buffer.from(altered).toString('base64url');
      return passkeys.verifyRegistration('alice', 'link', response, 'key');
    };
  }

  test('never reads an attestation statement, whose certificates the client chose', async () => {
    const register = await registrar();
    const statement = new Map().set('alg', -7).set('x5c', [Buffer.from('not a certificate')]);
    const passkey = await register((bytes) =>
      isoCBOR.encode(isoCBOR.decodeFirst<Map<string, never>>(bytes).set('fmt', 'packed').set('attStmt', statement)),
    );
    expect(passkey.name).toBe('key');
  });

  test('refuses a damaged attestation, or one of another credential, without a fault', async () => {
    const register = await registrar();
    const options = { challenge: '', user: { id: '' }, rp: { id: 'access.example.com' } };
    const sample = Buffer.from(softwareAuthenticator(origin).create(options).response.attestationObject, 'base64url');
    await property(
      fc.asyncProperty(mutated([sample]), async (bytes) => {
        await expect(register(() => bytes)).rejects.toBeInstanceOf(Refusal);
      }),
      100,
    );
  });

  test('stops at the limit, and at a passkey that is there already', () => {
    const passkeys = Array.from({ length: MOST_PASSKEYS }, (_, at) => ({ id: `k${at}` }));
    expect(() => withPasskey({ user: 'a', passkeys }, { id: 'new' })).toThrow(/at most 32/);
    expect(() => withPasskey({ user: 'a', passkeys }, { id: 'k1' })).toThrow(/already registered/);
  });
});

test('a proxy whose address is an IP address says so when a passkey is missing', async () => {
  const { instance, uids } = await world();
  uids.set('carol', 'uid-9');
  const refusal = await instance('https://127.0.0.1:8443')
    .challenge({ ...check, user: 'carol' })
    .catch((error) => error);
  expect(refusal.hint).toMatch(/IP address.*public_addr/);
});

test('passkeys that a newer release stored are refused, not misread', async () => {
  const { passkeys, store } = await world();
  await store.commit([{ op: 'put', key: 'sign-in/passkeys/uid-1', value: '{"version":2}' }]);
  await expect(passkeys.has('alice')).rejects.toEqual(refusedWith('newer_format'));
});

test('the sweep deletes the passkeys of removed users, and no others', async () => {
  const clock = fakeClock();
  const store = await temporaryStore(clock);
  const directory = await openDirectory({ store, clock, log: silentLog });
  await directory.apply([userDocument('alice', [])]);
  const { uid } = directory.stored('user', 'alice')!;
  const rings = keyrings(store);
  for (const [id, user] of [
    [uid, 'alice'],
    ['earlier', 'alice'],
    ['gone', 'bob'],
  ])
    await rings.put(id, { user, passkeys: [] });
  await forgetRemovedUsers(directory, rings);
  expect([...(await rings.list()).keys()]).toEqual([uid]);
});
