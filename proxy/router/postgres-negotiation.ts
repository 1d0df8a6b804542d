import type { Duplex } from 'node:stream';
import { readPrefix } from '../read-prefix.js';
import { type Opening, parseOpening } from './first-bytes.js';
import { Malformed } from './malformed.js';

function fatalError(sqlState: string, message: string, hint: string): Buffer {
  const fields = Buffer.from(`SFATAL\0VFATAL\0C${sqlState}\0M${message}\0H${hint}\0\0`);
  const header = Buffer.from('E\0\0\0\0');
  header.writeUInt32BE(4 + fields.length, 1);
  return Buffer.concat([header, fields]);
}

const TLS_REQUIRED = fatalError(
  '28000',
  'This proxy requires TLS and a client certificate.',
  'Run "chaperone db login NAME" and connect with the service that it prints, or use "chaperone proxy db NAME".',
);

const EARLY_BYTES = fatalError(
  '08P01',
  'Unencrypted data arrived before the TLS handshake.',
  'Wait for the answer to the SSL request. Someone may be tampering with this connection.',
);

function refuse(socket: Duplex, error: Buffer): false {
  socket.end(error, () => socket.destroy());
  return false;
}

/** Postgres's classic start-up, up to the TLS handshake. Resolves to true when that handshake comes next. */
export async function negotiatePostgres(
  socket: Duplex,
  first: Opening,
  cancel: (message: Buffer) => Promise<void>,
): Promise<boolean> {
  let opening = first;
  if (opening.kind === 'postgres-gss') {
    socket.write('N');
    opening = await readPrefix(socket, parseOpening);
  }
  switch (opening.kind) {
    case 'postgres-ssl':
      if (socket.readableLength > 0) return refuse(socket, EARLY_BYTES);
      socket.write('S');
      return true;
    case 'postgres-plain':
      return refuse(socket, TLS_REQUIRED);
    case 'postgres-cancel':
      // The client waits for the close, and takes it to mean that the request was passed on.
      await cancel(opening.message);
      socket.destroy();
      return false;
    default:
      throw new Malformed('a declined GSS request was not followed by a Postgres start-up');
  }
}
