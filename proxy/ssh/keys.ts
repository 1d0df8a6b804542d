import { createHash, createPrivateKey, createPublicKey, type KeyObject, randomInt, sign, verify } from 'node:crypto';
import { encode, WireError, WireReader } from './wire.js';

export const ED25519 = 'ssh-ed25519';

const ED25519_BYTES = 32;
const PRIVATE_KEY_MAGIC = Buffer.from('openssh-key-v1\0');
const PRIVATE_KEY_ARMOUR = /-----BEGIN OPENSSH PRIVATE KEY-----([^-]+)-----END OPENSSH PRIVATE KEY-----/;

function jwkBytes(key: KeyObject, part: 'x' | 'd'): Buffer {
  const value = key.asymmetricKeyType === 'ed25519' ? key.export({ format: 'jwk' })[part] : undefined;
  if (!value) throw new Error(`expected an Ed25519 ${part === 'd' ? 'private ' : ''}key`);
  return Buffer.from(value, 'base64url');
}

/** The 32 bytes of an Ed25519 public key, from either half of the pair. */
export function rawPublicKey(key: KeyObject): Buffer {
  return jwkBytes(key, 'x');
}

export function publicKeyFromRaw(raw: Buffer): KeyObject {
  if (raw.length !== ED25519_BYTES) throw new WireError('an Ed25519 key has 32 bytes');
  return createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x: raw.toString('base64url') } });
}

/** The SSH encoding of an Ed25519 public key, from either half of the pair. */
export function publicKeyBlob(key: KeyObject): Buffer {
  return encode(ED25519, rawPublicKey(key));
}

export function publicKeyFromBlob(blob: Buffer): KeyObject {
  const reader = new WireReader(blob);
  if (reader.text() !== ED25519) throw new WireError('not an Ed25519 key');
  const key = publicKeyFromRaw(reader.bytes());
  reader.end();
  return key;
}

/** The type that a key or a certificate names itself by, such as `ssh-rsa`. */
export function blobType(blob: Buffer): string {
  return new WireReader(blob).text();
}

/** A key or a certificate of any type as a line of a `.pub` file, without the line ending. */
export function blobLine(blob: Buffer, comment?: string): string {
  const line = `${blobType(blob)} ${blob.toString('base64')}`;
  return comment ? `${line} ${comment.replace(/\p{Cc}/gu, ' ')}` : line;
}

export function publicKeyLine(key: KeyObject, comment?: string): string {
  return blobLine(publicKeyBlob(key), comment);
}

/** Reads `type base64 [comment]`, for a key or a certificate of any type. Undefined for anything else. */
export function blobOfLine(line: string): Buffer | undefined {
  const [type, base64] = line.trim().split(/\s+/, 2);
  if (!type || !base64 || !/^[A-Za-z0-9+/]+={0,2}$/.test(base64)) return undefined;
  const blob = Buffer.from(base64, 'base64');
  const name = encode(type);
  return blob.length > name.length && blob.subarray(0, name.length).equals(name) ? blob : undefined;
}

/** As `ssh-keygen -l` prints it. */
export function fingerprint(blob: Buffer): string {
  return `SHA256:${createHash('sha256').update(blob).digest('base64').replace(/=+$/, '')}`;
}

/** An Ed25519 signature in SSH's encoding. */
export function signBlob(key: KeyObject, data: Buffer): Buffer {
  return encode(ED25519, sign(null, data, key));
}

export function verifyBlob(key: KeyObject, data: Buffer, signature: Buffer): boolean {
  const reader = new WireReader(signature);
  const [type, raw] = [reader.text(), reader.bytes()];
  return type === ED25519 && reader.done && verify(null, data, key, raw);
}

/** The text of an unencrypted `id_ed25519` file. */
export function privateKeyText(key: KeyObject, comment = ''): string {
  const publicHalf = rawPublicKey(key);
  const check = randomInt(2 ** 32);
  const secret = encode(check, check, ED25519, publicHalf, Buffer.concat([jwkBytes(key, 'd'), publicHalf]), comment);
  const padding = Buffer.from([1, 2, 3, 4, 5, 6, 7]).subarray(0, -secret.length & 7);
  const body = encode('none', 'none', '', 1, publicKeyBlob(key), Buffer.concat([secret, padding]));
  const lines = Buffer.concat([PRIVATE_KEY_MAGIC, body])
    .toString('base64')
    .replace(/.{1,70}/g, '$&\n');
  return `-----BEGIN OPENSSH PRIVATE KEY-----\n${lines}-----END OPENSSH PRIVATE KEY-----\n`;
}

/** Reads an unencrypted `id_ed25519` file. */
export function privateKeyFromText(text: string): KeyObject {
  const file = Buffer.from(PRIVATE_KEY_ARMOUR.exec(text)?.[1] ?? '', 'base64');
  if (!file.subarray(0, PRIVATE_KEY_MAGIC.length).equals(PRIVATE_KEY_MAGIC)) {
    throw new WireError('not an OpenSSH private key');
  }
  const outer = new WireReader(file, PRIVATE_KEY_MAGIC.length);
  const [cipher, , , count] = [outer.text(), outer.bytes(), outer.bytes(), outer.uint32(), outer.bytes()];
  if (cipher !== 'none' || count !== 1) throw new WireError('the private key has a passphrase');
  const secret = new WireReader(outer.bytes(), 8);
  if (secret.text() !== ED25519) throw new WireError('not an Ed25519 key');
  const x = secret.bytes().toString('base64url');
  const d = secret.bytes().subarray(0, ED25519_BYTES).toString('base64url');
  return createPrivateKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x, d } });
}
