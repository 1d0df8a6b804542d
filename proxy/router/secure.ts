import type { Duplex } from 'node:stream';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';

/** The key and certificate chain that a listener presents, in PEM. A renewed one is a new object. */
export interface ServerCertificate {
  key: string;
  cert: string;
}

/** AES-128 first: it is the fastest where there is hardware for it. Only forward-secret AEAD suites are offered. */
const CIPHERS = [
  'TLS_AES_128_GCM_SHA256',
  'TLS_AES_256_GCM_SHA384',
  'TLS_CHACHA20_POLY1305_SHA256',
  'ECDHE+AESGCM',
  'ECDHE+CHACHA20',
].join(':');

const contexts = new WeakMap<ServerCertificate, SecureContext>();

/** Throws if the key and the certificate do not belong together. */
export function secureContextOf(certificate: ServerCertificate): SecureContext {
  const context =
    contexts.get(certificate) ??
    createSecureContext({
      key: certificate.key,
      cert: certificate.cert,
      // No authority is listed: each protocol verifies client certificates itself, against the present authorities.
      ca: [],
      minVersion: 'TLSv1.2',
      ciphers: CIPHERS,
      honorCipherOrder: true,
      sessionIdContext: 'chaperone',
    });
  contexts.set(certificate, context);
  return context;
}

/**
 * What `tls.Server` does after a handshake, and has no public name. Without it a later TLS error is swallowed, and
 * HTTP/2 waits for ever for the handshake. test/proxy/router/secure.test.ts fails if Node changes this.
 */
function releaseToOwner(secure: TLSSocket): void {
  const internals = secure as unknown as { secureConnecting: boolean; _releaseControl(): void };
  internals.secureConnecting = false;
  internals._releaseControl();
}

/**
 * The server's side of a TLS handshake. It completes with a bad or missing client certificate, so that the protocol
 * can say why it refuses. The caller owns the deadline.
 */
export function acceptTls(
  socket: Duplex,
  options: { certificate: ServerCertificate; protocol: string; asksForCertificate: boolean },
): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const secure = new TLSSocket(socket, {
      isServer: true,
      secureContext: secureContextOf(options.certificate),
      ALPNProtocols: [options.protocol],
      requestCert: options.asksForCertificate,
    });
    const closed = (): void => reject(new Error('the TLS handshake did not finish'));
    secure.on('error', (error) => {
      reject(error);
      secure.destroy();
    });
    secure.once('close', closed).once('secure', () => {
      secure.off('close', closed).disableRenegotiation();
      releaseToOwner(secure);
      resolve(secure.pause());
    });
  });
}
