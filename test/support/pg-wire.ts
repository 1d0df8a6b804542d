import { CANCEL_CODE, untyped } from '../../proxy/postgres/startup.js';
import { until } from './processes.js';
import { rawConnection, tlsConnection } from './wire.js';

export const startup = (pairs: string[], version = 3 << 16) => untyped(version, Buffer.from(`${pairs.join('\0')}\0\0`));

export const cancelRequest = (port: number, key: Buffer) => rawConnection(port, untyped(CANCEL_CODE, key)).closed;

/** A Postgres connection over direct TLS, a message at a time. */
export async function wireClient(port: number, tls: object, first: Buffer) {
  const socket = await tlsConnection(port, { ...tls, ALPNProtocols: ['postgresql'] });
  const messages: { type: string; body: Buffer }[] = [];
  let rest = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 5 && rest.length > rest.readInt32BE(1)) {
      messages.push({ type: rest.toString('latin1', 0, 1), body: rest.subarray(5, 1 + rest.readInt32BE(1)) });
      rest = rest.subarray(1 + rest.readInt32BE(1));
    }
  });
  socket.write(first);
  /** The body of the first unread message of this type. */
  async function next(type: string) {
    const found = await until(
      () => `a message ${type} among ${messages.map((each) => `${each.type} ${each.body}`)}`,
      () => messages.find((each) => each.type === type),
    );
    return messages.splice(messages.indexOf(found), 1)[0]!.body;
  }
  return { socket, messages, next };
}
