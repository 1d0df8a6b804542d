import { once } from 'node:events';
import { type RequestOptions, request } from 'node:https';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';

export const hex = (digits: string) => Buffer.from(digits.replaceAll(' ', ''), 'hex');

/** A TCP connection on loopback that keeps whatever it is sent. */
export function rawConnection(port: number, first?: string | Buffer, localAddress?: string) {
  const socket = connect({ port, host: '127.0.0.1', localAddress }).on('error', () => {});
  let heard = '';
  socket.on('data', (data) => (heard += data.toString('latin1')));
  if (first) socket.write(first);
  return {
    socket,
    heard: () => heard,
    closed: new Promise<string>((resolve) => socket.once('close', () => resolve(heard))),
  };
}

export async function tlsConnection(port: number, options: ConnectionOptions) {
  const socket = connectTls({ port, host: '127.0.0.1', servername: 'localhost', ...options });
  await once(socket, 'secureConnect');
  return socket.on('error', () => {});
}

export function https(port: number, path: string, options: RequestOptions & { body?: string } = {}) {
  return new Promise<{ status: number; headers: Record<string, unknown>; body: string }>((resolve, reject) => {
    request({ port, host: '127.0.0.1', servername: 'localhost', path, agent: false, ...options }, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode!, headers: response.headers, body }), reject);
    })
      .on('error', reject)
      .end(options.body);
  });
}
