import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { connect, type DetailedPeerCertificate, type TLSSocket } from 'node:tls';
import { formatHostPort, type HostPort, parseHostPort } from '../../proxy/host-port.js';
import { ALPN } from '../../proxy/protocol-names.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import { pinOf } from '../identity/pin.js';
import { type Client, clientOver } from './client.js';
import { DIAL_TIMEOUT_MS, dialProxy, dialTls } from './dial.js';

export interface FirstContact {
  /** `host`, or `host:port`. */
  proxy: string;
  /** The hash of the cluster's `tls` authority. */
  caPin?: string | undefined;
  /** From an earlier login: its proxy, and that proxy's authority in PEM. */
  known?: { proxy: string; ca: string } | undefined;
}

function addressOf(written: string): HostPort {
  const address = parseHostPort(written.replace(/^https?:\/\/(.*?)\/?$/, '$1'), 443);
  if (address?.host) return address;
  throw new Refusal('invalid', 'bad_address', `"${written}" is not the address of a proxy.`, {
    hint: 'Write it like access.example.com:443.',
  });
}

export function sameProxy(one: string, other: string): boolean {
  return formatHostPort(addressOf(one)).toLowerCase() === formatHostPort(addressOf(other)).toLowerCase();
}

function chainOf(socket: TLSSocket): X509Certificate[] {
  const chain: DetailedPeerCertificate[] = [];
  for (let link = socket.getPeerCertificate(true); link?.raw && !chain.includes(link); link = link.issuerCertificate)
    chain.push(link);
  return chain.map((link) => new X509Certificate(link.raw));
}

async function pinnedAuthority(proxy: string, pin: string): Promise<string> {
  // Nothing is sent on this connection. It only fetches the chain; the next one is verified against the pinned link.
  const socket = await dialTls(proxy, ALPN.api, { rejectUnauthorized: false });
  const pinned = chainOf(socket).find((certificate) => certificate.ca && pinOf(certificate) === pin.toLowerCase());
  socket.destroy();
  if (pinned) return pinned.toString();
  throw new Refusal('denied', 'pin_mismatch', `The authority of ${proxy} does not match --ca-pin.`, {
    hint: 'Ask an administrator for the output of "chaperone auth status". If the pin is right, this is not your proxy.',
  });
}

function dialAsBrowser(host: string, port: number): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const socket = connect({ host, port, ALPNProtocols: [ALPN.web], ...(isIP(host) ? {} : { servername: host }) }, () =>
      resolve(socket.setTimeout(0)),
    );
    socket.setTimeout(DIAL_TIMEOUT_MS, () => socket.destroy(new Error('no answer')));
    socket.on('error', (error) => {
      const hint = socket.authorizationError
        ? 'If the cluster signs its own certificate, add --ca-pin. The pin is on your account page in the web app, and an administrator gets it from "chaperone auth status".'
        : 'Check the address and your network, and that the server is running.';
      reject(
        new Refusal(
          'unavailable',
          'proxy_unreachable',
          `No secure connection to ${host}:${port}: ${messageOf(error)}.`,
          { hint },
        ),
      );
    });
  });
}

/** A client for someone who is not logged in. It trusts the pin, else the known authority, else what a browser would. */
export async function anonymousClient({ proxy: written, caPin, known }: FirstContact): Promise<Client> {
  const address = addressOf(written);
  const proxy = formatHostPort(address);
  const remembered = known && sameProxy(known.proxy, proxy) ? known.ca : undefined;
  const ca = caPin === undefined ? remembered : await pinnedAuthority(proxy, caPin);
  const asBrowser = (): Promise<TLSSocket> => dialAsBrowser(address.host, address.port);
  const dial = async (): Promise<TLSSocket> => {
    if (ca === undefined) return asBrowser();
    try {
      return await dialProxy({ proxy, protocol: ALPN.api, ca });
    } catch (error) {
      if (caPin !== undefined) throw error;
      // The authority may have been rotated since the last login.
      return asBrowser();
    }
  };
  return clientOver({ host: proxy, dial, headers: () => ({}) });
}
