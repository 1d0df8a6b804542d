import type { Parsed } from '../read-prefix.js';
import { type ClientHello, HANDSHAKE_RECORD, parseClientHello } from './client-hello.js';
import { Malformed } from './malformed.js';

export type Opening =
  | { kind: 'tls'; hello: ClientHello }
  | { kind: 'ssh' }
  | { kind: 'http' }
  | { kind: 'postgres-ssl' }
  | { kind: 'postgres-gss' }
  | { kind: 'postgres-cancel'; message: Buffer }
  | { kind: 'postgres-plain' };

const SSL_REQUEST = 80877103;
const GSSENC_REQUEST = 80877104;
const CANCEL_REQUEST = 80877102;
/** Length, code and process id, then a key of 4 bytes (protocol 3.0) or of up to 256 (protocol 3.2). */
const CANCEL_BYTES = { min: 16, max: 12 + 256 };
/** The server's own limit on a start-up message. */
const MAX_STARTUP_BYTES = 10_000;

const TEXT_OPENINGS: readonly (readonly [string, 'ssh' | 'http'])[] = [
  ['SSH-', 'ssh'],
  ...['GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'OPTIONS', 'PATCH'].map((method) => [`${method} `, 'http'] as const),
];

function postgresOpening(bytes: Buffer): Parsed<Opening> {
  if (bytes.length < 8) return undefined;
  const length = bytes.readUInt32BE(0);
  const code = bytes.readUInt32BE(4);
  if (length === 8 && (code === SSL_REQUEST || code === GSSENC_REQUEST))
    return { value: { kind: code === SSL_REQUEST ? 'postgres-ssl' : 'postgres-gss' }, length };
  const cancel = code === CANCEL_REQUEST && length >= CANCEL_BYTES.min && length <= CANCEL_BYTES.max;
  const startup = code >>> 16 === 3 && length >= 8 && length <= MAX_STARTUP_BYTES;
  if (!cancel && !startup) throw new Malformed('not a Postgres start-up');
  if (bytes.length < length) return undefined;
  return {
    value: cancel ? { kind: 'postgres-cancel', message: bytes.subarray(0, length) } : { kind: 'postgres-plain' },
    length,
  };
}

/** Names the protocol that a connection opens with. Only Postgres messages are consumed; the rest are peeked at. */
export function parseOpening(bytes: Buffer): Parsed<Opening> {
  if (bytes[0] === HANDSHAKE_RECORD) {
    const hello = parseClientHello(bytes);
    return hello && { value: { kind: 'tls', hello }, length: 0 };
  }
  if (bytes[0] === 0) return postgresOpening(bytes);
  const text = bytes.toString('latin1', 0, 8);
  for (const [prefix, kind] of TEXT_OPENINGS) {
    if (text.startsWith(prefix)) return { value: { kind }, length: 0 };
  }
  if (TEXT_OPENINGS.some(([prefix]) => prefix.startsWith(text))) return undefined;
  throw new Malformed('no known protocol starts this way');
}
