import type { KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { CERTIFICATE_TYPE } from '../../proxy/ssh/certificate.js';
import { blobOfLine, privateKeyFromText, signBlob } from '../../proxy/ssh/keys.js';
import { Link } from '../../proxy/ssh/link.js';
import { MSG, STDOUT } from '../../proxy/ssh/messages.js';
import { type Exit, readExit } from '../../proxy/ssh/session-request.js';
import { Transport } from '../../proxy/ssh/ssh2/transport.js';
import { encode, type Field, message } from '../../proxy/ssh/wire.js';
import { systemClock } from '../../session/clock.js';

export interface SshCredentials {
  key: KeyObject;
  certificate: Buffer;
}

export function credentialsIn(home: string): SshCredentials {
  return {
    key: privateKeyFromText(readFileSync(join(home, 'id_ed25519'), 'utf8')),
    certificate: blobOfLine(readFileSync(join(home, 'id_ed25519-cert.pub'), 'utf8'))!,
  };
}

function offerOnly(transport: Transport, cipher: string): void {
  const { protocol } = transport as unknown as { protocol: { _offer: object } };
  const KexInit = protocol._offer.constructor as new (lists: object) => object;
  const each = { cipher: [cipher], mac: ['hmac-sha2-256'], compress: ['none'], lang: [] };
  const kex = ['curve25519-sha256', 'kex-strict-c-v00@openssh.com'];
  protocol._offer = new KexInit({ kex, serverHostKey: ['ssh-ed25519'], cs: each, sc: each });
}

export async function handshake(port: number, cipher?: string): Promise<Transport> {
  const role = { hostKeyAlgorithms: ['ssh-ed25519'], acceptHostKey: () => true };
  const transport = new Transport(connect({ host: '127.0.0.1', port, noDelay: true }), role, systemClock);
  if (cipher) offerOnly(transport, cipher);
  await transport.handshake();
  return transport;
}

/** Resolves to whether the server lets us in. */
export async function offer(transport: Transport, user: string, { key, certificate }: SshCredentials) {
  const raw = message(MSG.authRequest, user, 'ssh-connection', 'publickey', true, CERTIFICATE_TYPE, certificate);
  transport.send(message(MSG.serviceRequest, 'ssh-userauth'));
  transport.send(encode({ raw }, signBlob(key, encode(transport.sessionId, { raw }))));
  for (;;) {
    const [type] = await transport.next();
    if (type === MSG.authSuccess || type === MSG.authFailure) return type === MSG.authSuccess;
  }
}

/** A client for what OpenSSH cannot be made to send, and for a thousand connections from one process. */
export async function sshClient(port: number, user: string, credentials: SshCredentials) {
  const transport = await handshake(port);
  if (!(await offer(transport, user, credentials))) throw new Error('the login was refused');
  const link = new Link(transport, systemClock);
  const closed = new Promise<Error>((resolve) =>
    link.listen({
      open: (request) => request.refuse(1, ''),
      request: (_n, _b, reply) => reply(undefined),
      closed: resolve,
    }),
  );

  async function session() {
    const channel = await link.open('session');
    const seen = { stdout: '', stderr: '', order: [] as string[], exit: undefined as Exit | undefined };
    const done = new Promise<typeof seen>((resolve) =>
      channel.listen({
        data(data, stream) {
          seen[stream === STDOUT ? 'stdout' : 'stderr'] += data;
          if (seen.order.at(-1) !== 'data') seen.order.push('data');
        },
        eof: () => seen.order.push('eof'),
        request(name, body, reply) {
          seen.order.push(name);
          seen.exit ??= readExit({ name, body });
          reply(false);
        },
        close() {
          channel.close();
          resolve(seen);
        },
        drain() {},
      }),
    );
    channel.resume();
    const ask = (name: string, ...fields: Field[]) =>
      new Promise<boolean>((resolve) => channel.request(name, encode(...fields), resolve));
    return { channel, seen, done, ask, pty: () => ask('pty-req', 'xterm', 80, 24, 0, 0, Buffer.of(0)) };
  }

  return { transport, link, closed, session, close: () => link.disconnect('done') };
}
