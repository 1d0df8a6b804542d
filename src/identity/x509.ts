import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  webcrypto,
} from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';

/** Both in PEM. */
export interface KeyAndCertificate {
  key: string;
  cert: string;
}

export interface CertificateFields {
  commonName: string;
  usage: 'server' | 'client' | 'both';
  /** DNS names and IP addresses. */
  hosts?: readonly string[];
  /** Goes into the subject's alternative names. */
  uri?: string;
  now: number;
  expires: number;
}

const P256 = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const AUTHORITY_LIFETIME_MS = 10 * 365 * 86_400_000;

/** Certificates start this much in the past, so that a machine whose clock is a little behind accepts them. */
export const CLOCK_SKEW_MS = 60_000;

const USAGES = {
  server: [x509.ExtendedKeyUsage.serverAuth],
  client: [x509.ExtendedKeyUsage.clientAuth],
  both: [x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth],
};

interface Signer {
  signingKey: webcrypto.CryptoKey;
  issuer: x509.Name;
  keyIdentifier: x509.Extension;
}

/** Parsing an authority costs more than signing with it. */
const signers = new WeakMap<KeyAndCertificate, Promise<Signer>>();

function newKey(): KeyObject {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
}

export function privateKeyPem(key: KeyObject): string {
  return key.export({ type: 'pkcs8', format: 'pem' }).toString();
}

function importSigningKey(key: KeyObject): Promise<webcrypto.CryptoKey> {
  return webcrypto.subtle.importKey('pkcs8', key.export({ type: 'pkcs8', format: 'der' }), P256, false, ['sign']);
}

function spki(publicKey: KeyObject): x509.PublicKey {
  return new x509.PublicKey(new Uint8Array(publicKey.export({ type: 'spki', format: 'der' })));
}

/** Given as a typed string, a name is never parsed: commas, quotes and a leading `#` stay text. */
function subject(commonName: string, unit?: string): x509.Name {
  return new x509.Name([...(unit ? [{ OU: [{ utf8String: unit }] }] : []), { CN: [{ utf8String: commonName }] }]);
}

function serialNumber(): string {
  return `01${randomBytes(15).toString('hex')}`;
}

async function loadSigner(authority: KeyAndCertificate): Promise<Signer> {
  const certificate = new x509.X509Certificate(authority.cert);
  return {
    signingKey: await importSigningKey(createPrivateKey(authority.key)),
    issuer: certificate.subjectName,
    keyIdentifier: await x509.AuthorityKeyIdentifierExtension.create(certificate.publicKey),
  };
}

export async function createAuthority(commonName: string, now: number): Promise<KeyAndCertificate> {
  const key = newKey();
  const publicKey = spki(createPublicKey(key));
  // During a rotation two generations are trusted together, and verifiers tell them apart by name.
  const name = subject(commonName, randomBytes(6).toString('hex'));
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: serialNumber(),
    subject: name,
    issuer: name,
    notBefore: new Date(now - CLOCK_SKEW_MS),
    notAfter: new Date(now + AUTHORITY_LIFETIME_MS),
    publicKey,
    signingKey: await importSigningKey(key),
    signingAlgorithm: P256,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
    ],
  });
  return { key: privateKeyPem(key), cert: `${certificate.toString('pem')}\n` };
}

/** A certificate, in PEM, for a key that someone else holds. */
export async function signPublicKey(
  authority: KeyAndCertificate,
  publicKey: KeyObject,
  fields: CertificateFields,
): Promise<string> {
  const loading = signers.get(authority) ?? loadSigner(authority);
  signers.set(authority, loading);
  const { signingKey, issuer, keyIdentifier } = await loading;
  const names: x509.JsonGeneralName[] = (fields.hosts ?? []).map((value) => ({
    type: isIP(value) ? 'ip' : 'dns',
    value,
  }));
  if (fields.uri) names.push({ type: 'url', value: fields.uri });
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: serialNumber(),
    subject: subject(fields.commonName),
    issuer,
    notBefore: new Date(fields.now - CLOCK_SKEW_MS),
    notAfter: new Date(fields.expires),
    publicKey: spki(publicKey),
    signingKey,
    signingAlgorithm: P256,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension(USAGES[fields.usage]),
      keyIdentifier,
      ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
    ],
  });
  return `${certificate.toString('pem')}\n`;
}

/** A new key with its certificate. */
export async function issueCertificate(
  authority: KeyAndCertificate,
  fields: CertificateFields,
): Promise<KeyAndCertificate> {
  const key = newKey();
  return { key: privateKeyPem(key), cert: await signPublicKey(authority, createPublicKey(key), fields) };
}
