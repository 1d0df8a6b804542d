/** The ALPN names that the port answers to. */
export const ALPN = {
  ssh: 'chaperone-ssh',
  postgres: 'postgresql',
  web: 'http/1.1',
  /** HTTP/1.1 under the cluster's own certificate, so that the command line never depends on the web certificate. */
  api: 'chaperone-api',
  tunnel: 'chaperone-tunnel',
  peer: 'chaperone-peer',
  acme: 'acme-tls/1',
} as const;

export type AlpnName = (typeof ALPN)[keyof typeof ALPN];

/** The WebSocket that carries a whole connection past a load balancer that ends TLS. */
export const CONNECT_PATH = '/v1/connect';

/** A stranger can make the proxy hold one such message for each connection, so clients cut their writes to it. */
export const MAX_CARRIED_MESSAGE_BYTES = 64 * 1024;
