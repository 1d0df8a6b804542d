import { createPublicKey, type KeyObject } from 'node:crypto';
import { formatHostPort } from '../../proxy/host-port.js';
import { PERMIT_ALL, signCertificate } from '../../proxy/ssh/certificate.js';
import { blobLine, blobOfLine, publicKeyFromBlob, publicKeyLine } from '../../proxy/ssh/keys.js';
import { formatAddress } from '../../session/address.js';
import type { AuditSink } from '../../session/audit-sink.js';
import type { Clock } from '../../session/clock.js';
import type { Address, Identity } from '../../session/permit.js';
import { Refusal } from '../../session/refusal.js';
import type { SignedInUser } from '../api/routes.js';
import type { Login, PublicKeys } from '../api/schemas/login.js';
import { type MergedOptions, mergeOptions } from '../policy/options.js';
import type { Directory } from '../resources/directory.js';
import { MINUTE } from '../resources/duration.js';
import type { Config } from '../server/config.js';
import type { Authorities } from './authorities.js';
import { encodeClaims, IDENTITY_EXTENSION, IDENTITY_URI } from './credentials.js';
import { CLOCK_SKEW_MS, issueCertificate, type KeyAndCertificate, signPublicKey } from './x509.js';

/** They travel in every certificate. */
const MAX_ASSUMED_REQUESTS = 32;

export interface Issuer {
  /** For someone who has just proved who they are. It lasts `ttlMs`, or the default, and no longer than their roles allow. */
  identityFor(user: string, client: Address, ttlMs?: number): Identity;
  /** The same login with other requests assumed. It never lasts longer, and the new roles may shorten or pin it. */
  assuming(identity: Identity, requests: readonly string[], client: Address): Identity;
  /** Certificates for a client's keys. `by` is who asked, for the audit event, if not the holder. */
  login(identity: Identity, keys: PublicKeys, asked: { client: Address; by?: string }): Promise<Login>;
  /** For the caller's own TLS key. With `mfa`, it opens connections for one minute. The caller checks the access. */
  databaseCertificate(
    caller: SignedInUser,
    database: string,
    mfa: boolean,
  ): Promise<{ certificate: string; expires: number }>;
  /** What the proxy shows a target Postgres to be that database user. Good for one minute. */
  databaseClient(databaseUser: string): Promise<KeyAndCertificate>;
}

export interface IssuerParts {
  config: Pick<Config, 'clusterName' | 'publicAddr' | 'sshPublicAddr' | 'postgresPublicAddr' | 'webOrigin'>;
  authorities: Authorities;
  directory: Directory;
  audit: AuditSink;
  clock: Clock;
}

function badKey(kind: string, cause: unknown): Refusal {
  return new Refusal('invalid', 'bad_public_key', `The public key is not ${kind}.`, { cause });
}

export function tlsPublicKey(pem: string): KeyObject {
  try {
    const key = createPublicKey(pem);
    if (key.asymmetricKeyDetails?.namedCurve !== 'prime256v1') throw new Error('another kind of key');
    return key;
  } catch (cause) {
    throw badKey('a P-256 key in PEM', cause);
  }
}

function sshPublicKey(line: string): KeyObject {
  try {
    return publicKeyFromBlob(blobOfLine(line) ?? Buffer.alloc(0));
  } catch (cause) {
    throw badKey("an Ed25519 key in OpenSSH's form", cause);
  }
}

/** Throws unless the caller came with a certificate. A browser holds no keys. */
export function keysOf(caller: SignedInUser): PublicKeys {
  if (caller.keys) return caller.keys;
  throw new Refusal('denied', 'needs_a_certificate', 'Certificates are issued to the command line alone.', {
    hint: 'Run "chaperone login".',
  });
}

export function createIssuer({ config, authorities, directory, audit, clock }: IssuerParts): Issuer {
  const optionsOf = (credential: Pick<Identity, 'user' | 'issued' | 'requests'>): MergedOptions =>
    mergeOptions(directory.subjectOf(credential), directory.settings());

  function signTls(identity: Identity, key: KeyObject, expires: number, sshKey?: string): Promise<string> {
    const uri = IDENTITY_URI + encodeClaims(identity, sshKey);
    return signPublicKey(authorities.tls('tls-user').signer, key, {
      commonName: identity.user,
      usage: 'client',
      uri,
      now: clock.now(),
      expires,
    });
  }

  function record(identity: Identity, expires: number, asked: { client: Address; by?: string }): Promise<void> {
    return audit.commit({
      event: 'cert.create',
      code: 'TC000I',
      user: identity.user,
      cert_type: identity.database === undefined ? 'user' : 'db',
      db_service: identity.database,
      expires: new Date(expires).toISOString(),
      access_requests: identity.requests,
      pinned_ip: identity.pinnedIp,
      mfa: identity.mfa,
      signed_by: asked.by,
      'addr.remote': formatAddress(asked.client),
    });
  }

  return {
    identityFor(user, client, ttlMs) {
      // Never before a revocation, which is dated a moment ahead so that it covers its own millisecond.
      const issued = Math.max(clock.now(), directory.voidBefore(user));
      const options = optionsOf({ user, issued, requests: [] });
      const expires = issued + Math.min(ttlMs ?? options.defaultTtlMs, options.maxSessionTtlMs);
      return { user, issued, expires, requests: [], pinnedIp: options.pinSourceIp ? client.ip : undefined };
    },
    assuming(identity, wanted, client) {
      const requests = [...new Set(wanted)];
      if (requests.length > MAX_ASSUMED_REQUESTS)
        throw new Refusal(
          'limit',
          'too_many_requests',
          `At most ${MAX_ASSUMED_REQUESTS} requests can be assumed at once.`,
          {
            hint: 'Give some up with "chaperone request drop".',
          },
        );
      const { user, issued } = identity;
      const options = optionsOf({ user, issued, requests });
      const expires = Math.min(identity.expires, clock.now() + options.maxSessionTtlMs);
      return {
        user,
        issued,
        expires,
        requests,
        pinnedIp: identity.pinnedIp ?? (options.pinSourceIp ? client.ip : undefined),
      };
    },
    async login(identity, keys, asked) {
      const { user, expires } = identity;
      const publicKey = sshPublicKey(keys.ssh);
      const extensions = {
        ...optionsOf(identity).certExtensions,
        ...PERMIT_ALL,
        [IDENTITY_EXTENSION]: encodeClaims(identity),
      };
      const sshCertificate = signCertificate(
        {
          publicKey,
          keyId: user,
          principals: [user],
          validAfter: clock.now() - CLOCK_SKEW_MS,
          validBefore: wholeSecond(expires),
          extensions,
        },
        authorities.ssh('ssh-user').key,
      );
      const tlsCertificate = await signTls(
        identity,
        tlsPublicKey(keys.tls),
        wholeSecond(expires),
        publicKeyLine(publicKey),
      );
      await record(identity, expires, asked);
      return {
        cluster: config.clusterName,
        user,
        proxy: formatHostPort(config.publicAddr),
        sshAddr: formatHostPort(config.sshPublicAddr),
        postgresAddr: formatHostPort(config.postgresPublicAddr),
        webOrigin: config.webOrigin,
        expires,
        requests: [...identity.requests],
        sshCertificate: blobLine(sshCertificate),
        tlsCertificate,
        hostKeys: authorities.ssh('ssh-host').trusted.map((key) => publicKeyLine(key)),
        tlsAuthorities: authorities.tls('tls').bundle,
      };
    },
    async databaseCertificate(caller, database, mfa) {
      const identity = { ...caller.identity, database, mfa };
      const expires = mfa ? Math.min(identity.expires, clock.now() + MINUTE) : identity.expires;
      const certificate = await signTls(identity, tlsPublicKey(keysOf(caller).tls), wholeSecond(expires));
      await record(identity, expires, caller);
      return { certificate, expires };
    },
    databaseClient(commonName) {
      const now = clock.now();
      return issueCertificate(authorities.tls('db-client').signer, {
        commonName,
        usage: 'client',
        now,
        expires: now + MINUTE,
      });
    },
  };
}

/** Certificates count in seconds. They are rounded up, and the exact end is in the claims. */
function wholeSecond(ms: number): number {
  return Math.ceil(ms / 1000) * 1000;
}
