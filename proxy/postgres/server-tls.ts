import { once } from 'node:events';
import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { checkServerIdentity, connect, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls';
import { withDeadline } from '../../session/clock.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import { certificatesIn } from '../pem.js';
import { readPrefix } from '../read-prefix.js';
import type { DatabaseTarget } from '../target.js';
import type { ClientCertificate, Reach } from './options.js';
import { SSL_CODE, untyped } from './startup.js';

const HANDSHAKE_TIMEOUT_MS = 10_000;

/** Postgres prefers its own order; this one is for servers that take the client's. */
const CIPHERS =
  'TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256:ECDHE+AESGCM:ECDHE+CHACHA20';

/** Before 18, Postgres takes only the first by default, and offering another first would cost a round trip. */
const CURVES = 'prime256v1:X25519:secp384r1:secp521r1';

const contexts = new WeakMap<ClientCertificate, Map<string | undefined, SecureContext>>();

function contextOf(certificate: ClientCertificate, ca: string | undefined): SecureContext {
  const byAuthority = contexts.get(certificate) ?? new Map<string | undefined, SecureContext>();
  const context =
    byAuthority.get(ca) ??
    createSecureContext({
      ...certificate,
      ca: ca && (certificatesIn(ca) ?? ca),
      minVersion: 'TLSv1.2',
      ciphers: CIPHERS,
      ecdhCurve: CURVES,
    });
  contexts.set(certificate, byAuthority.set(ca, context));
  return context;
}

async function negotiate(stream: Duplex, target: DatabaseTarget, certificate: ClientCertificate): Promise<TLSSocket> {
  const { route, tls } = target;
  stream.write(untyped(SSL_CODE));
  // More than one byte would be plain text that poses as part of the encrypted stream.
  const answer = await readPrefix(stream, (bytes) => ({ value: bytes.toString('latin1'), length: bytes.length }));
  if (answer === 'N')
    throw new Refusal('unavailable', 'db_tls_off', `The database ${route.name} does not offer TLS.`, {
      hint: `An administrator must turn it on. "chaperone db check ${route.name}" prints the settings.`,
    });
  if (answer !== 'S') throw new Error('it did not answer as a Postgres server does');
  const name = tls.serverName ?? route.host;
  const socket = connect({
    socket: stream,
    secureContext: contextOf(certificate, tls.caCert),
    ...(isIP(name) ? {} : { servername: name }),
    rejectUnauthorized: tls.mode !== 'insecure',
    checkServerIdentity: (_, presented) =>
      tls.mode === 'verify-full' ? checkServerIdentity(name, presented) : undefined,
  });
  socket.on('error', () => socket.destroy()).once('close', () => stream.destroy());
  await once(socket, 'secureConnect');
  return socket;
}

/** Takes a dialled stream through SSLRequest and a verified handshake, as `user`. On failure it destroys the stream. */
export async function secureAs(reach: Reach, stream: Duplex, target: DatabaseTarget, user: string): Promise<TLSSocket> {
  try {
    const securing = negotiate(stream, target, await reach.certificateFor(user));
    return await withDeadline(reach.clock, HANDSHAKE_TIMEOUT_MS, securing, () => new Error('it did not answer'));
  } catch (error) {
    stream.destroy();
    if (error instanceof Refusal) throw error;
    const { name } = target.route;
    throw new Refusal('unavailable', 'db_tls_failed', `The proxy has no secure connection to the database ${name}.`, {
      hint: `An administrator can see why with "chaperone db check ${name}".`,
      cause: messageOf(error),
    });
  }
}
