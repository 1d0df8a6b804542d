import { isIP } from 'node:net';
import { userInfo } from 'node:os';
import type { FastifyRequest } from 'fastify';
import type { Connection } from '../../proxy/connection.js';
import { parseHostPort } from '../../proxy/host-port.js';
import { canonicalIp } from '../../proxy/router/addresses.js';
import type { Address, Identity } from '../../session/permit.js';
import { Refusal } from '../../session/refusal.js';
import type { Caller } from './routes.js';
import type { PublicKeys } from './schemas/login.js';

/** How an HTTP connection reached us: through the router, or through the socket in the data folder. */
export type Entrance = { kind: 'network'; connection: Connection } | { kind: 'admin' };

export interface CallerChecks {
  webOrigin: string;
  /** Whether `X-Forwarded-For` from this address is believed. */
  isForwarder(ip: string): boolean;
  /** Throws a Refusal for a token that is not good. */
  ofToken(token: string): { identity: Identity; keys: PublicKeys | undefined };
  /** Throws a Refusal unless the identity is good from this address. */
  check(identity: Identity, client: Address): void;
}

export type CookieReader = (cookies: Record<string, string | undefined>) => Promise<Identity | undefined>;

const LOCAL: Address = { ip: '127.0.0.1', port: 0 };

function localAdminName(): string {
  try {
    return `local-admin:${userInfo().username}`;
  } catch {
    // A container may run as an id that has no name.
    return `local-admin:${process.getuid?.()}`;
  }
}

export function clientOf(request: FastifyRequest, entrance: Entrance, checks: CallerChecks): Address {
  if (entrance.kind === 'admin') return LOCAL;
  const { client, carried } = entrance.connection;
  if (carried || !checks.isForwarder(client.ip)) return client;
  // Each balancer appends the address that it saw. Whatever stands before the last stranger, that stranger wrote.
  const hops = String(request.headers['x-forwarded-for'] ?? '').split(',');
  for (const written of hops.map((text) => text.trim()).reverse()) {
    // Some balancers add the client's port.
    const hop = parseHostPort(written, 0)?.host ?? written;
    if (!isIP(hop)) break;
    const ip = canonicalIp(hop);
    if (!checks.isForwarder(ip)) return { ip, port: 0 };
  }
  return client;
}

function hasEffects(request: FastifyRequest): boolean {
  return (request.method !== 'GET' && request.method !== 'HEAD') || request.headers.upgrade !== undefined;
}

function wrongOrigin(webOrigin: string): Refusal {
  return new Refusal('denied', 'wrong_origin', 'This request did not come from a page of this proxy.', {
    hint: `Open ${webOrigin} and try again there. If that is not the proxy's address, correct public_addr.`,
  });
}

/** Another site's page may not act here at all, signed in or not: that also stops it signing a victim in as someone else. */
export function checkOrigin(request: FastifyRequest, webOrigin: string): void {
  const { origin } = request.headers;
  if (hasEffects(request) && origin !== undefined && origin !== webOrigin) throw wrongOrigin(webOrigin);
}

/** Undefined when the request brings no credential. Throws a Refusal when it brings a bad one. */
export async function callerOf(
  request: FastifyRequest,
  { entrance, client }: { entrance: Entrance; client: Address },
  checks: CallerChecks,
  readCookies: CookieReader,
): Promise<Caller | undefined> {
  if (entrance.kind === 'admin') return { kind: 'admin', name: localAdminName(), client };
  const { authorization, origin } = request.headers;
  if (authorization !== undefined) {
    const { identity, keys } = checks.ofToken(authorization.replace(/^Bearer +/i, ''));
    checks.check(identity, client);
    return { kind: 'user', name: identity.user, client, identity, via: 'certificate', keys };
  }
  const identity = await readCookies(request.cookies);
  if (!identity) return undefined;
  if (hasEffects(request) && origin !== checks.webOrigin) throw wrongOrigin(checks.webOrigin);
  checks.check(identity, client);
  return { kind: 'user', name: identity.user, client, identity, via: 'browser' };
}
