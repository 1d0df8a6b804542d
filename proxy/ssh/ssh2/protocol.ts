import type { KeyObject } from 'node:crypto';
import { sign } from 'node:crypto';
import { createRequire } from 'node:module';
import { ED25519, publicKeyBlob } from '../keys.js';

/**
 * The part of ssh2's `Protocol` class that we use: key exchange, ciphers and packet framing. Its `Server`, `Client` and
 * channels have no certificates, no half-close and no backpressure, so everything above the transport layer is ours.
 */
export interface Protocol {
  /** Sends our version line. */
  start(): void;
  parse(chunk: Buffer, start: number, end: number): void;
  rekey(): void;
  cleanup(): void;
  /** Gets each decrypted message outside a key exchange. Any result but undefined is where parsing goes on. */
  _onPayload(payload: Buffer): number | false | undefined;
  /** Set for as long as a key exchange is under way. */
  _kexinit: Buffer | undefined;
  _kex: { sessionID: Buffer | undefined } | undefined;
  _cipher: Cipher;
  _decipher: Decipher;
}

/** A new one after each key exchange. */
export interface Decipher extends Pick<Protocol, '_onPayload'> {
  /** The number of the next packet. */
  inSeqno: number;
  /** Gives the offset that parsing goes on from. */
  decrypt(chunk: Buffer, start: number, end: number): number | undefined;
}

/** A new one after each key exchange. */
export interface Cipher {
  /** With its lengths and padding filled in, and with room for the tag if the cipher is native. */
  allocPacket(payloadLength: number): Buffer;
  /** Hands the result to `write`. */
  encrypt(packet: Buffer): void;
}

/** Where the payload starts in what `allocPacket` gives: after the packet's length and the padding's. */
export const PAYLOAD_OFFSET = 5;

export type Role =
  | { hostKey: KeyObject }
  | {
      hostKeyAlgorithms: readonly string[];
      /** Called in every key exchange, before the server has proved that it holds the key. */
      acceptHostKey(blob: Buffer): boolean;
    };

export interface ProtocolEvents {
  write(bytes: Buffer): void;
  /** The connection is finished. `parse` then throws the same error. */
  error(error: Error): void;
  keysExchanged(): void;
}

const require = createRequire(import.meta.url);
const ProtocolClass: new (config: object) => Protocol = require('ssh2/lib/protocol/Protocol.js');
const ciphers: { init: Promise<void>; bindingAvailable: boolean } = require('ssh2/lib/protocol/crypto.js');
// Without the native binding, Poly1305 comes from WebAssembly that loads in the background.
await ciphers.init;

export const hasNativeCiphers: boolean = ciphers.bindingAvailable;

/**
 * OpenSSH tells its peer that a reader has gone (`ssh host yes | head -1`) only if the peer's name starts with
 * "OpenSSH". Under any other name, that command would never end.
 */
const SOFTWARE = 'OpenSSH_compatible Chaperone';

const KEY_EXCHANGES = [
  'curve25519-sha256',
  'curve25519-sha256@libssh.org',
  'ecdh-sha2-nistp256',
  'ecdh-sha2-nistp384',
  'ecdh-sha2-nistp521',
];
/** For old targets only: it takes milliseconds of the relaying thread, which a stranger must not be able to spend. */
const SLOW_KEY_EXCHANGES = ['diffie-hellman-group14-sha256'];

/** The order counts towards targets alone, since the client chooses. There is no compression. */
const EACH_DIRECTION = {
  cipher: [
    'aes128-gcm@openssh.com',
    'aes256-gcm@openssh.com',
    'chacha20-poly1305@openssh.com',
    'aes128-ctr',
    'aes192-ctr',
    'aes256-ctr',
  ],
  mac: ['hmac-sha2-256-etm@openssh.com', 'hmac-sha2-512-etm@openssh.com', 'hmac-sha2-256', 'hmac-sha2-512'],
  compress: ['none'],
  lang: [],
};

function roleConfig(role: Role): object {
  const offer = { cs: EACH_DIRECTION, sc: EACH_DIRECTION };
  if ('hostKey' in role) {
    const blob = publicKeyBlob(role.hostKey);
    const key = { type: ED25519, getPublicSSH: () => blob, sign: (data: Buffer) => sign(null, data, role.hostKey) };
    return {
      server: true,
      hostKeys: { [ED25519]: key },
      offer: { ...offer, kex: KEY_EXCHANGES, serverHostKey: [ED25519] },
    };
  }
  return {
    hostVerifier: (blob: Buffer) => role.acceptHostKey(blob),
    offer: { ...offer, kex: [...KEY_EXCHANGES, ...SLOW_KEY_EXCHANGES], serverHostKey: role.hostKeyAlgorithms },
  };
}

export function createProtocol(role: Role, events: ProtocolEvents): Protocol {
  const fail = (error: Error): never => {
    events.error(error);
    throw error;
  };
  return new ProtocolClass({
    ...roleConfig(role),
    ident: SOFTWARE,
    onWrite: events.write,
    // ssh2 has freed its native ciphers by now, yet after a bad key share it would go on to decrypt the next packet
    // with them, which kills the process. Throwing takes it out of `parse`.
    onError: fail,
    onHandshakeComplete: events.keysExchanged,
    messageHandlers: {
      DISCONNECT: (_protocol: Protocol, _reason: number, text: string) =>
        fail(new Error(`the peer disconnected: ${text}`)),
    },
  });
}
