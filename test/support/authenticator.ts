import { createHash, generateKeyPairSync, randomBytes, sign } from 'node:crypto';

const PRESENT = 0x01;
const VERIFIED = 0x04;
const BACKED_UP = 0x18;
const HAS_CREDENTIAL = 0x40;

/** In CBOR: {fmt: "none", attStmt: {}, authData: …}, up to the bytes of the last. */
const NO_ATTESTATION = Buffer.from('\xa3cfmtdnonegattStmt\xa0hauthData', 'latin1');

const sha256 = (data) => createHash('sha256').update(data).digest();
const hex = (digits: string) => Buffer.from(digits, 'hex');
const text = (data) => Buffer.from(data).toString('base64url');

/** How an answer departs from an honest one. */
export interface Departures {
  origin?: string;
  rpId?: string;
  present?: boolean;
  verified?: boolean;
  counter?: number;
  crossOrigin?: boolean;
  backedUp?: boolean;
}

/** One ES256 passkey, together with the browser's part of WebAuthn. */
export function softwareAuthenticator(origin: string) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const rawId = randomBytes(32);
  const credential = { id: text(rawId), rawId: text(rawId), type: 'public-key' as const, clientExtensionResults: {} };
  let userHandle: string | undefined;
  let uses = 0;

  function clientData(type: string, challenge: string, how: Departures) {
    const crossOrigin = how.crossOrigin ?? false;
    return Buffer.from(JSON.stringify({ type, challenge, origin: how.origin ?? origin, crossOrigin }));
  }

  function authenticatorData(rpId: string, flags: number, how: Departures) {
    const tail = Buffer.alloc(5);
    tail[0] = flags | (how.present === false ? 0 : PRESENT) | (how.verified === false ? 0 : VERIFIED);
    tail.writeUInt32BE(how.counter ?? ++uses, 1);
    return Buffer.concat([sha256(how.rpId ?? rpId), tail]);
  }

  function coseKey() {
    const { x, y } = publicKey.export({ format: 'jwk' });
    // In CBOR: {kty: EC2, alg: ES256, crv: P-256, x, y}.
    return Buffer.concat([
      hex('a5010203262001215820'),
      Buffer.from(x!, 'base64url'),
      hex('225820'),
      Buffer.from(y!, 'base64url'),
    ]);
  }

  return {
    id: credential.id,

    /** Answers registration options, as `navigator.credentials.create` would. */
    create(options, how: Departures = {}) {
      userHandle = options.user.id;
      const head = authenticatorData(options.rp.id, HAS_CREDENTIAL, how);
      const authData = Buffer.concat([head, Buffer.alloc(16), Buffer.from([0, rawId.length]), rawId, coseKey()]);
      const attestation = Buffer.concat([NO_ATTESTATION, Buffer.from([0x58, authData.length]), authData]);
      const clientDataJSON = text(clientData('webauthn.create', options.challenge, how));
      return { ...credential, response: { clientDataJSON, attestationObject: text(attestation) } };
    },

    /** Answers a challenge, as `navigator.credentials.get` would. */
    assert(options, how: Departures = {}) {
      const client = clientData('webauthn.get', options.challenge, how);
      const data = authenticatorData(options.rpId, how.backedUp ? BACKED_UP : 0, how);
      const signature = text(sign('sha256', Buffer.concat([data, sha256(client)]), privateKey));
      return {
        ...credential,
        response: { clientDataJSON: text(client), authenticatorData: text(data), signature, userHandle },
      };
    },
  };
}
