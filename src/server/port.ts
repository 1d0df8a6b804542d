import { createServer } from 'node:net';
import { createWebSocketStream } from 'ws';
import type { ConnectionHandler, PostgresHandlers } from '../../proxy/connection.js';
import { ALPN, CONNECT_PATH, MAX_CARRIED_MESSAGE_BYTES } from '../../proxy/protocol-names.js';
import { networkMatcher } from '../../proxy/router/addresses.js';
import { createRouter, type Router, type TlsRoute } from '../../proxy/router/router.js';
import { Refusal } from '../../session/refusal.js';
import { redirectToHttps } from '../api/plain-http.js';
import { ownCertificate } from '../identity/own-certificate.js';
import { isWildcard } from './config.js';
import type { Core } from './core.js';
import { listenOn } from './listeners.js';
import type { AcmeSource } from './tls/acme.js';
import { type CertificateSource, watchCertificateFiles } from './tls/certificate-files.js';

/** Every command, `ssh` and database connection of everyone behind one balancer may count against one address. */
const CARRIED_A_MINUTE = 6000;
/** Balancers drop a WebSocket that has been quiet for about a minute. */
const CARRIER_PING_MS = 20_000;

export interface Handlers {
  ssh: ConnectionHandler;
  postgres: PostgresHandlers;
  tunnel: ConnectionHandler;
}

export interface Port {
  router: Router;
  open(): Promise<void>;
  /** Takes no more connections. Those that are open go on. */
  stopListening(): void;
}

async function webCertificate(core: Core): Promise<(CertificateSource & Partial<AcmeSource>) | undefined> {
  const { tls, publicAddr } = core.config;
  if (tls.source === 'files') return watchCertificateFiles(tls, core);
  if (tls.source === 'acme')
    return (await import('./tls/acme.js')).openAcme({ ...core, ...tls, host: publicAddr.host });
  return undefined;
}

function clusterCertificate({ config, authorities, clock }: Core): TlsRoute['certificate'] {
  const { publicAddr, sshPublicAddr, postgresPublicAddr, listen } = config;
  const named = [publicAddr, sshPublicAddr, postgresPublicAddr, listen]
    .map(({ host }) => host)
    .filter((host) => !isWildcard(host));
  const hosts = [...new Set([...named, 'localhost', '127.0.0.1', '::1'])];
  return ownCertificate(
    () => authorities.tls('tls'),
    { commonName: config.clusterName, usage: 'server', hosts },
    clock,
  );
}

function serveCarriers({ routes, entranceOf, clock }: Core, router: Router): void {
  routes.socket(
    {
      path: CONNECT_PATH,
      summary: 'Carries a whole TLS connection to the proxy past a load balancer that ends TLS.',
      auth: 'public',
      perMinute: CARRIED_A_MINUTE,
      maxMessageBytes: MAX_CARRIED_MESSAGE_BYTES,
    },
    (socket, { client, transport }) => {
      const outer = entranceOf(transport);
      if (outer.kind !== 'network' || outer.connection.carried)
        throw new Refusal('invalid', 'bad_request', 'This connection cannot carry another.');
      // The inner connection takes over its place among the unauthenticated, and a deadline of its own.
      outer.connection.authenticated();
      const stream = createWebSocketStream(socket, { allowHalfOpen: false });
      socket.once(
        'close',
        clock.every(CARRIER_PING_MS, () => socket.ping()),
      );
      router.acceptCarried(stream, client);
    },
  );
}

/** The routing table of the one port. Browsers get the configured certificate; our own protocols get the cluster's. */
export async function preparePort(core: Core, handlers: Handlers): Promise<Port> {
  const { config, clock, log } = core;
  const own = clusterCertificate(core);
  const web = await webCertificate(core);
  core.onStop(() => web?.stop());
  const http: ConnectionHandler = (connection) => core.serveHttp(connection.socket, { kind: 'network', connection });
  const router = createRouter({
    tls: {
      [ALPN.web]: { certificate: () => web?.current() ?? own(), asksForCertificate: false, handle: http },
      [ALPN.api]: { certificate: own, asksForCertificate: false, handle: http },
      [ALPN.ssh]: { certificate: own, asksForCertificate: false, handle: handlers.ssh },
      [ALPN.postgres]: { certificate: own, asksForCertificate: true, handle: handlers.postgres.secure },
      [ALPN.tunnel]: { certificate: own, asksForCertificate: true, handle: handlers.tunnel },
      [ALPN.peer]: { certificate: core.peers.certificate, asksForCertificate: true, handle: core.peers.handle },
      [ALPN.acme]: {
        certificate: () => web?.challenge?.(),
        asksForCertificate: false,
        handle: ({ socket }) => void socket.end().resume(),
      },
    },
    plainSsh: handlers.ssh,
    plainHttp: config.webOrigin.startsWith('http:') ? http : redirectToHttps(config.webOrigin),
    cancel: handlers.postgres.cancel,
    isBalancer: networkMatcher(config.balancers),
    limits: config.limits,
    clock,
    log,
  });
  serveCarriers(core, router);

  const wanted = [
    [config.listen, 'any', 'listen'],
    [config.sshListen, 'ssh', 'ssh_listen'],
    [config.postgresListen, 'postgres', 'postgres_listen'],
  ] as const;
  const listeners = wanted.flatMap(([address, purpose, setting]) =>
    address ? [{ address, setting, server: createServer((socket) => router.accept(socket, purpose)) }] : [],
  );
  return {
    router,
    async open() {
      for (const { server, address, setting } of listeners) await listenOn(server, address, setting, log);
      web?.start?.();
    },
    stopListening() {
      for (const { server } of listeners) server.close();
    },
  };
}
