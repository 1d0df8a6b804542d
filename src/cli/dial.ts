import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { type ConnectionOptions, checkServerIdentity, connect, rootCertificates, type TLSSocket } from 'node:tls';
import { parseHostPort } from '../../proxy/host-port.js';
import { type AlpnName, CONNECT_PATH, MAX_CARRIED_MESSAGE_BYTES } from '../../proxy/protocol-names.js';
import { messageOf, Refusal } from '../../session/refusal.js';

export const DIAL_TIMEOUT_MS = 20_000;

export interface ProxyDial {
  /** `host:port` */
  proxy: string;
  protocol: AlpnName;
  /** The cluster's own authorities, in PEM. Nothing else is trusted for the connection itself. */
  ca: string;
  /** A client certificate and its key, in PEM. */
  cert?: string | undefined;
  key?: string | undefined;
}

function handshake(proxy: string, protocol: AlpnName, options: ConnectionOptions): Promise<TLSSocket> {
  const { host, port } = parseHostPort(proxy, 443) ?? { host: proxy, port: 443 };
  return new Promise((resolve, reject) => {
    const socket = connect({
      host,
      port,
      ...(isIP(host) ? {} : { servername: host }),
      checkServerIdentity: (_name, certificate) => checkServerIdentity(host, certificate),
      ALPNProtocols: [protocol],
      ...options,
    });
    const timer = setTimeout(
      () => socket.destroy(Object.assign(new Error('no answer'), { code: 'ETIMEDOUT' })),
      DIAL_TIMEOUT_MS,
    );
    socket.on('error', reject).once('close', () => {
      clearTimeout(timer);
      reject(new Error('the connection closed during the TLS handshake'));
    });
    socket.once('secureConnect', () => {
      clearTimeout(timer);
      if (socket.alpnProtocol === protocol) resolve(socket.setNoDelay(true));
      else socket.destroy(new Error(`the server does not speak ${protocol}`));
    });
  });
}

/** The web side is verified as a browser would; the TLS inside it is what the connection's secrecy rests on. */
async function webSocketCarrier(proxy: string, ca: string | undefined): Promise<Duplex> {
  const { WebSocket, createWebSocketStream } = await import('ws');
  const { readFile } = await import('node:fs/promises');
  // Naming any authority turns off Node's own reading of this variable.
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  const trusted = [...rootCertificates, ...(ca ? [ca] : []), ...(extra ? [await readFile(extra, 'utf8')] : [])];
  const socket = new WebSocket(`wss://${proxy}${CONNECT_PATH}`, {
    ca: trusted,
    handshakeTimeout: DIAL_TIMEOUT_MS,
    perMessageDeflate: false,
  });
  const stream = createWebSocketStream(socket);
  stream._write = (chunk: Buffer, _encoding, done) => {
    let rest = chunk;
    for (; rest.length > MAX_CARRIED_MESSAGE_BYTES; rest = rest.subarray(MAX_CARRIED_MESSAGE_BYTES))
      socket.send(rest.subarray(0, MAX_CARRIED_MESSAGE_BYTES));
    socket.send(rest, done);
  };
  await new Promise((resolve, reject) => {
    socket.once('open', resolve);
    stream.on('error', reject);
  });
  return stream;
}

function isUnreachable(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'EHOSTUNREACH', 'ENETUNREACH', 'ETIMEDOUT'].includes(code ?? '');
}

/** A TLS connection to the proxy: direct, or inside a WebSocket when a load balancer ends TLS in front of it. */
export async function dialTls(
  proxy: string,
  protocol: AlpnName,
  options: ConnectionOptions & { ca?: string },
): Promise<TLSSocket> {
  let direct: unknown;
  try {
    return await handshake(proxy, protocol, options);
  } catch (error) {
    direct = error;
  }
  if (isUnreachable(direct))
    throw new Refusal('unavailable', 'proxy_unreachable', `Cannot reach the proxy at ${proxy}: ${messageOf(direct)}.`, {
      hint: 'Check the address and your network, and that the server is running.',
    });
  try {
    return await handshake(proxy, protocol, { ...options, socket: await webSocketCarrier(proxy, options.ca) });
  } catch (carried) {
    const causes = `${messageOf(direct).trim()}; through a WebSocket: ${messageOf(carried).trim()}`;
    throw new Refusal('unavailable', 'proxy_untrusted', `No secure connection to the proxy at ${proxy}: ${causes}.`, {
      hint: "If the cluster's authority has changed, log in again. Behind a load balancer with a private certificate, set NODE_EXTRA_CA_CERTS.",
    });
  }
}

export function dialProxy({ proxy, protocol, ...trust }: ProxyDial): Promise<TLSSocket> {
  return dialTls(proxy, protocol, trust);
}
