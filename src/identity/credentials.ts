import type { X509Certificate } from 'node:crypto';
import { z } from 'zod';
import type { Clock } from '../../session/clock.js';
import type { Identity } from '../../session/permit.js';
import { Refusal } from '../../session/refusal.js';
import type { PublicKeys } from '../api/schemas/login.js';
import type { Authorities, TlsAuthority } from './authorities.js';
import { MAX_TOKEN_TTL_MS, readToken } from './bearer-token.js';

/** The extension of an SSH certificate that holds the claims. */
export const IDENTITY_EXTENSION = 'identity@chaperone';
/** In an X.509 certificate they follow this, as its one alternative name. */
export const IDENTITY_URI = 'chaperone:identity/';
/** How far ahead a client's clock may be when it dates a token. */
const TOKEN_SKEW_MS = 5 * 60_000;

const Claims = z.strictObject({
  v: z.literal(1),
  user: z.string(),
  issued: z.number(),
  expires: z.number(),
  requests: z.array(z.string()),
  pinnedIp: z.string().optional(),
  database: z.string().optional(),
  mfa: z.boolean().optional(),
  /** The holder's other key, so that a certificate can be renewed for the same pair and no other. */
  sshKey: z.string().optional(),
});

const LOG_IN = { hint: 'Run "chaperone login".' };

export function encodeClaims(identity: Identity, sshKey?: string): string {
  const { user, issued, expires, requests, pinnedIp, database, mfa } = identity;
  return Buffer.from(
    JSON.stringify({ v: 1, user, issued, expires, requests, pinnedIp, database, mfa, sshKey }),
  ).toString('base64url');
}

function decodeClaims(encoded: string | undefined): { identity: Identity; sshKey: string | undefined } {
  try {
    const {
      v: _version,
      sshKey,
      ...identity
    } = Claims.parse(JSON.parse(Buffer.from(encoded ?? '', 'base64url').toString()));
    return { identity, sshKey };
  } catch (cause) {
    throw new Refusal('unauthenticated', 'certificate_invalid', 'This certificate does not name a user.', {
      ...LOG_IN,
      cause,
    });
  }
}

/** The certificate's one URI name after `prefix`, once its authority and its dates have been checked. */
export function verifiedUri(
  certificate: X509Certificate | undefined,
  authority: TlsAuthority,
  prefix: string,
  now: number,
): string | undefined {
  if (!certificate)
    throw new Refusal('unauthenticated', 'certificate_missing', 'No client certificate was presented.', LOG_IN);
  if (!authority.trusted.some((trusted) => certificate.checkIssued(trusted) && certificate.verify(trusted.publicKey)))
    throw new Refusal(
      'unauthenticated',
      'certificate_untrusted',
      'This certificate was not issued by this cluster.',
      LOG_IN,
    );
  if (now < Date.parse(certificate.validFrom) || now >= Date.parse(certificate.validTo))
    throw new Refusal('unauthenticated', 'certificate_expired', 'This certificate has expired.', LOG_IN);
  const names = certificate.subjectAltName ?? '';
  return names.startsWith(`URI:${prefix}`) ? names.slice(`URI:${prefix}`.length) : undefined;
}

/** Turns what a client presents into who they are. Each throws a Refusal. Whether they may do anything is `Access`'s. */
export interface Credentials {
  /** For a certificate whose signature and dates the caller has verified against the `ssh-user` authority. */
  ofSshExtensions(extensions: ReadonlyMap<string, string>): Identity;
  /** Verifies the authority and the dates. The TLS handshake must have proved that the client holds the key. */
  ofTlsCertificate(certificate: X509Certificate | undefined): Identity;
  ofToken(token: string): { identity: Identity; keys: PublicKeys | undefined };
}

export function createCredentials(authorities: Authorities, clock: Clock): Credentials {
  const claimsIn = (certificate: X509Certificate | undefined): ReturnType<typeof decodeClaims> =>
    decodeClaims(verifiedUri(certificate, authorities.tls('tls-user'), IDENTITY_URI, clock.now()));

  return {
    ofSshExtensions: (extensions) => decodeClaims(extensions.get(IDENTITY_EXTENSION)).identity,
    ofTlsCertificate: (certificate) => claimsIn(certificate).identity,
    ofToken(text) {
      const token = readToken(text);
      if (!token)
        throw new Refusal('unauthenticated', 'token_invalid', 'The bearer token is not valid.', {
          hint: 'Make one with "chaperone auth token".',
        });
      const { identity, sshKey } = claimsIn(token.certificate);
      if (identity.database !== undefined)
        throw new Refusal(
          'unauthenticated',
          'certificate_invalid',
          'A database certificate opens that database and nothing else.',
          LOG_IN,
        );
      const left = token.expires - clock.now();
      if (left <= 0 || left > MAX_TOKEN_TTL_MS + TOKEN_SKEW_MS)
        throw new Refusal(
          'unauthenticated',
          'token_expired',
          'The bearer token has expired, or is dated too far ahead.',
          {
            hint: `Make a new one, and check this machine's clock: the server's reads ${new Date(clock.now()).toISOString()}.`,
          },
        );
      const tls = token.certificate.publicKey.export({ type: 'spki', format: 'pem' }).toString();
      return { identity, keys: sshKey === undefined ? undefined : { ssh: sshKey, tls } };
    },
  };
}
