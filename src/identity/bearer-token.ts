import { sign, verify, X509Certificate } from 'node:crypto';

const PREFIX = 'chap1';

/** A token is as good as the key until it expires, so it is never made to last. */
export const MAX_TOKEN_TTL_MS = 60 * 60_000;

/** Proof of holding a certificate's key, for the `Authorization` header: `chap1.certificate.expiry.signature`. */
export function createToken(holder: { cert: string; key: string }, expires: number): string {
  const signed = `${PREFIX}.${new X509Certificate(holder.cert).raw.toString('base64url')}.${Math.floor(expires)}`;
  return `${signed}.${sign('sha256', Buffer.from(signed), holder.key).toString('base64url')}`;
}

/** The certificate whose key signed the token. Neither the certificate nor the expiry is judged here. */
export function readToken(token: string): { certificate: X509Certificate; expires: number } | undefined {
  const [, signed = '', der = '', expires = '', signature = ''] =
    /^(chap1\.([\w-]+)\.(\d{1,15}))\.([\w-]+)$/.exec(token) ?? [];
  try {
    const certificate = new X509Certificate(Buffer.from(der, 'base64url'));
    const { publicKey } = certificate;
    // Only the kind of key that we certify, so that a stranger cannot choose an expensive one.
    if (publicKey.asymmetricKeyDetails?.namedCurve !== 'prime256v1') return undefined;
    const genuine = verify('sha256', Buffer.from(signed), publicKey, Buffer.from(signature, 'base64url'));
    return genuine ? { certificate, expires: Number(expires) } : undefined;
  } catch {
    return undefined;
  }
}
