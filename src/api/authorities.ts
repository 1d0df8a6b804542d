import { isIP } from 'node:net';
import { z } from 'zod';
import { formatHostPort } from '../../proxy/host-port.js';
import { canonicalIp } from '../../proxy/router/addresses.js';
import { fingerprint, publicKeyBlob, publicKeyLine } from '../../proxy/ssh/keys.js';
import { Refusal } from '../../session/refusal.js';
import type { Authorities } from '../identity/authorities.js';
import { keysOf } from '../identity/issuer.js';
import { pinOf } from '../identity/pin.js';
import { AUTHORITY_TYPES, type AuthorityType, isSshAuthority, ROTATION_STEPS } from '../identity/rotation.js';
import type { Core } from '../server/core.js';
import { type AuthorityRow, ClusterStatus } from './schemas/authorities.js';
import { Login, PublicKeys } from './schemas/login.js';

const Type = z.object({ type: z.enum(AUTHORITY_TYPES) });

function publicText(authorities: Authorities, type: AuthorityType): string {
  if (!isSshAuthority(type)) return authorities.tls(type).bundle;
  return authorities
    .ssh(type)
    .trusted.map((key) => `${publicKeyLine(key, `chaperone-${type}`)}\n`)
    .join('');
}

function rowOf(authorities: Authorities, type: AuthorityType): AuthorityRow {
  const keys = isSshAuthority(type)
    ? authorities.ssh(type).trusted.map((key) => fingerprint(publicKeyBlob(key)))
    : authorities.tls(type).trusted.map(pinOf);
  return { type, phase: authorities.phase(type), keys };
}

export function clusterPin(authorities: Authorities): string {
  return rowOf(authorities, 'tls').keys[0] ?? '';
}

export function serveAuthorities({ routes, authorities, issuer, access, audit, config }: Core): void {
  const status = (): ClusterStatus => ({
    cluster: config.clusterName,
    proxy: formatHostPort(config.publicAddr),
    pin: clusterPin(authorities),
    authorities: AUTHORITY_TYPES.map((type) => rowOf(authorities, type)),
  });

  routes.json(
    {
      method: 'GET',
      path: '/v1/authorities',
      summary: "The cluster's authorities and their rotation phases.",
      auth: 'caller',
      response: ClusterStatus,
    },
    status,
  );

  routes.json(
    {
      method: 'GET',
      path: '/v1/authorities/:type',
      summary: "An authority's public keys, as a target or a client must trust them.",
      auth: 'caller',
      params: Type,
      response: z.object({ text: z.string() }),
    },
    ({ params }) => ({ text: publicText(authorities, params.type) }),
  );

  routes.json(
    {
      method: 'POST',
      path: '/v1/authorities/:type/rotate',
      summary: 'Takes an authority to the next phase of its rotation, or one back.',
      auth: 'caller',
      params: Type,
      body: z.object({ step: z.enum(ROTATION_STEPS) }),
      response: ClusterStatus,
    },
    async ({ caller, params: { type }, body: { step } }) => {
      access.require(caller, 'cert_authority', 'rotate');
      await authorities.rotate(type, step);
      await audit.commit({
        event: 'cert_authority.rotate',
        code: 'CCA01I',
        user: caller.name,
        step,
        ...rowOf(authorities, type),
      });
      return status();
    },
  );

  routes.json(
    {
      method: 'POST',
      path: '/v1/certificates',
      summary: "Signs a user's keys. Only through the socket in the data folder.",
      auth: 'caller',
      body: z.object({
        user: z.string(),
        keys: PublicKeys,
        ttlMs: z.number().int().positive().optional(),
        sourceIp: z.string().refine(isIP, 'not an IP address').optional(),
      }),
      response: z.object({ login: Login, pinnedIp: z.string().optional() }),
    },
    async ({ caller, client, body }) => {
      // Whoever can do this can be anyone, a moderator included, with no passkey.
      if (caller.kind !== 'admin')
        throw new Refusal(
          'denied',
          'local_admin_only',
          'Only the local administrator can sign certificates for a user.',
          {
            hint: 'Run it on the server, with --data-dir.',
          },
        );
      const fresh = issuer.identityFor(body.user, client, body.ttlMs);
      const identity = body.sourceIp ? { ...fresh, pinnedIp: canonicalIp(body.sourceIp) } : fresh;
      return {
        login: await issuer.login(identity, body.keys, { client, by: caller.name }),
        pinnedIp: identity.pinnedIp,
      };
    },
  );

  routes.json(
    {
      method: 'POST',
      path: '/v1/certificates/refresh',
      summary: 'The same login under the present authorities. It lasts no longer.',
      auth: 'user',
      response: Login,
    },
    ({ caller }) => issuer.login(caller.identity, keysOf(caller), caller),
  );
}
