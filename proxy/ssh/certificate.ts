import { type KeyObject, randomBytes } from 'node:crypto';
import { Refusal } from '../../session/refusal.js';
import { publicKeyBlob, publicKeyFromRaw, rawPublicKey, signBlob, verifyBlob } from './keys.js';
import { encode, WireError, WireReader } from './wire.js';

export const CERTIFICATE_TYPE = 'ssh-ed25519-cert-v01@openssh.com';

/** What OpenSSH lets the holder do. The proxy decides by roles, so a user's certificate has all of them. */
export const PERMIT_ALL: Readonly<Record<string, string>> = {
  'permit-X11-forwarding': '',
  'permit-agent-forwarding': '',
  'permit-port-forwarding': '',
  'permit-pty': '',
  'permit-user-rc': '',
};

const USER_CERTIFICATE = 1;
/** A certificate has to fit in one SSH packet beside its signature. Ours are under 1 KiB. */
const MAX_CERTIFICATE_BYTES = 32 * 1024;
/** The last second that a Date can hold. OpenSSH writes "forever" as 2^64 - 1. */
const LAST_SECOND = 8_640_000_000_000n;

export interface CertificateSpec {
  /** The holder's Ed25519 key, either half. */
  publicKey: KeyObject;
  /** What `sshd` writes in its log. */
  keyId: string;
  principals: readonly string[];
  /** In milliseconds, like `validBefore`. Both are rounded down to the second. */
  validAfter: number;
  validBefore: number;
  /** An empty value is a flag. */
  extensions: Readonly<Record<string, string>>;
  criticalOptions?: Readonly<Record<string, string>>;
}

export interface Certificate extends Required<CertificateSpec> {
  serial: bigint;
  isUser: boolean;
  /** The public key blob of the authority that it claims. */
  authority: Buffer;
  signed: Buffer;
  signature: Buffer;
}

function encodeOptions(options: Readonly<Record<string, string>>): Buffer {
  const entries = Object.entries(options).sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  return encode(...entries.flatMap(([name, value]) => [name, value === '' ? '' : encode(value)]));
}

function toSeconds(ms: number): bigint {
  return BigInt(Math.max(0, Math.floor(ms / 1000)));
}

/** An OpenSSH user certificate, as a blob. `blobLine` makes it the line of a `-cert.pub` file. */
export function signCertificate(spec: CertificateSpec, authority: KeyObject): Buffer {
  // To OpenSSH, a certificate without principals can be good for every login.
  if (spec.principals.length === 0) throw new Error('a certificate needs a principal');
  const signed = encode(
    CERTIFICATE_TYPE,
    randomBytes(32),
    rawPublicKey(spec.publicKey),
    randomBytes(8).readBigUInt64BE(),
    USER_CERTIFICATE,
    spec.keyId,
    encode(...spec.principals),
    toSeconds(spec.validAfter),
    toSeconds(spec.validBefore),
    encodeOptions(spec.criticalOptions ?? {}),
    encodeOptions(spec.extensions),
    '',
    publicKeyBlob(authority),
  );
  const blob = encode({ raw: signed }, signBlob(authority, signed));
  if (blob.length > MAX_CERTIFICATE_BYTES) {
    throw new Refusal('limit', 'certificate_too_large', 'The SSH certificate would be larger than 32 KiB.', {
      hint: "Shorten the roles' cert_extensions.",
    });
  }
  return blob;
}

function readList(bytes: Buffer): string[] {
  const list: string[] = [];
  for (const reader = new WireReader(bytes); !reader.done; ) list.push(reader.text());
  return list;
}

function readOptions(bytes: Buffer): Record<string, string> {
  const options = new Map<string, string>();
  for (const reader = new WireReader(bytes); !reader.done; ) {
    const name = reader.text();
    const [value = '', ...more] = readList(reader.bytes());
    if (more.length > 0 || options.has(name)) throw new WireError('a certificate option is repeated');
    options.set(name, value);
  }
  return Object.fromEntries(options);
}

function readTime(reader: WireReader): number {
  const seconds = reader.uint64();
  return Number(seconds < LAST_SECOND ? seconds : LAST_SECOND) * 1000;
}

/** Reads an Ed25519 certificate and checks nothing but its form. Throws a WireError. */
export function parseCertificate(blob: Buffer): Certificate {
  if (blob.length > MAX_CERTIFICATE_BYTES) throw new WireError('the certificate is too large');
  const reader = new WireReader(blob);
  if (reader.text() !== CERTIFICATE_TYPE) throw new WireError('not an Ed25519 certificate');
  const _nonce = reader.bytes();
  const fields = {
    publicKey: publicKeyFromRaw(reader.bytes()),
    serial: reader.uint64(),
    isUser: reader.uint32() === USER_CERTIFICATE,
    keyId: reader.text(),
    principals: readList(reader.bytes()),
    validAfter: readTime(reader),
    validBefore: readTime(reader),
    criticalOptions: readOptions(reader.bytes()),
    extensions: readOptions(reader.bytes()),
  };
  const _reserved = reader.bytes();
  const authority = reader.bytes();
  const signed = blob.subarray(0, reader.offset);
  const signature = reader.bytes();
  reader.end();
  return { ...fields, authority, signed, signature };
}

function refused(code: string, text: string, cause?: unknown): Refusal {
  return new Refusal('unauthenticated', code, text, { hint: 'Run `chaperone login`.', cause });
}

/** A certificate that one of `authorities` signed, whatever it says. Throws a Refusal. */
export function authenticCertificate(blob: Buffer, authorities: readonly KeyObject[]): Certificate {
  try {
    const certificate = parseCertificate(blob);
    const authority = authorities.find((key) => publicKeyBlob(key).equals(certificate.authority));
    if (authority && verifyBlob(authority, certificate.signed, certificate.signature)) return certificate;
  } catch (error) {
    if (!(error instanceof WireError)) throw error;
    throw refused('certificate_malformed', 'This is not a certificate of this cluster.', error);
  }
  throw refused('certificate_untrusted', 'This certificate was not issued by this cluster.');
}

/** Throws a Refusal unless this is a user certificate for one person that is valid at `now`. */
export function checkCertificate(certificate: Certificate, now: number): void {
  if (!certificate.isUser || certificate.principals.length !== 1) {
    throw refused('certificate_invalid', 'This is not the certificate of one user.');
  }
  // We issue none, and an option that is not enforced must not be ignored.
  if (Object.keys(certificate.criticalOptions).length > 0) {
    throw refused('certificate_invalid', 'This certificate has a critical option that the proxy does not enforce.');
  }
  if (now < certificate.validAfter) throw refused('certificate_not_yet_valid', 'Your certificate is not valid yet.');
  if (now >= certificate.validBefore) {
    const when = new Date(certificate.validBefore).toISOString();
    throw refused('certificate_expired', `Your certificate expired at ${when}.`);
  }
}

/** Every check but the holder's proof of the key. Throws a Refusal. */
export function verifyCertificate(blob: Buffer, authorities: readonly KeyObject[], now: number): Certificate {
  const certificate = authenticCertificate(blob, authorities);
  checkCertificate(certificate, now);
  return certificate;
}
