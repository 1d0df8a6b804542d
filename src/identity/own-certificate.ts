import type { Clock } from '../../session/clock.js';
import { DAY } from '../resources/duration.js';
import type { TlsAuthority } from './authorities.js';
import { type CertificateFields, issueCertificate, type KeyAndCertificate } from './x509.js';

const LIFETIME_MS = 30 * DAY;

/**
 * A certificate that this process holds, with its authority as the rest of the chain. It lives in memory alone, and is
 * issued again at half its life and whenever the authority changes.
 */
export function ownCertificate(
  authority: () => TlsAuthority,
  fields: Omit<CertificateFields, 'now' | 'expires'>,
  clock: Clock,
): () => Promise<KeyAndCertificate> {
  let held: { signer: KeyAndCertificate; since: number; issued: Promise<KeyAndCertificate> } | undefined;
  return async () => {
    const { signer } = authority();
    const now = clock.now();
    if (held?.signer !== signer || Math.abs(now - held.since) > LIFETIME_MS / 2) {
      const issued = issueCertificate(signer, { ...fields, now, expires: now + LIFETIME_MS });
      held = { signer, since: now, issued: issued.then(({ key, cert }) => ({ key, cert: cert + signer.cert })) };
    }
    return held.issued;
  };
}
