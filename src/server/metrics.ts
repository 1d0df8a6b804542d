import { createServer } from 'node:http';
import { Counter, collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import type { HostPort } from '../../proxy/host-port.js';
import type { Router } from '../../proxy/router/router.js';
import type { LocalSessions } from '../../session/host.js';
import type { Readiness } from '../api/health.js';
import type { Core } from './core.js';
import { listenOn } from './listeners.js';

const MAX_CONNECTIONS = 64;
const REQUEST_TIMEOUT_MS = 10_000;

export interface Measured {
  router: Router;
  sessions: LocalSessions;
  readiness(): Readiness;
}

function registryOf({ access, directory, leases }: Core, measured: Measured): Registry {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  const gauge = (name: string, help: string, read: () => number): void =>
    registry.registerMetric(
      new Gauge({
        name: `chaperone_${name}`,
        help,
        registers: [],
        collect() {
          this.set(read());
        },
      }),
    );
  gauge('ready', '1 while /readyz passes.', () => Number(measured.readiness() === 'ok'));
  gauge('store_stale', '1 while the view of the state store may be behind.', () => Number(directory.stale));
  gauge('instances', 'Live instances of the cluster.', () => leases.instances().length);
  gauge('connections_open', 'Connections on the port.', () => measured.router.counts().open);
  gauge(
    'connections_unauthenticated',
    'Those of them that have not authenticated.',
    () => measured.router.counts().unauthenticated,
  );
  gauge('ssh_connections', 'Authorised SSH connections.', () => access.connections('ssh'));
  gauge('db_connections', 'Authorised database connections.', () => access.connections('db'));
  for (const state of ['pending', 'running', 'paused'] as const) {
    const count = (): number =>
      [...measured.sessions.live.values()].filter((session) => session.state === state).length;
    gauge(`sessions_${state}`, `Sessions on this instance that are ${state}.`, count);
  }
  for (const outcome of ['granted', 'refused'] as const) {
    const help = `SSH and database connections that were ${outcome}.`;
    registry.registerMetric(
      new Counter({
        name: `chaperone_access_${outcome}_total`,
        help,
        registers: [],
        collect() {
          this.reset();
          this.inc(access.decisions[outcome]);
        },
      }),
    );
  }
  return registry;
}

/** Plain HTTP with no authentication, for a private network. It shows counts, and no names. */
export async function serveMetrics(core: Core, address: HostPort, measured: Measured): Promise<void> {
  const registry = registryOf(core, measured);
  const server = createServer(
    { requestTimeout: REQUEST_TIMEOUT_MS, headersTimeout: REQUEST_TIMEOUT_MS },
    (request, response) => {
      const path = request.url?.split('?')[0];
      if (path === '/healthz') response.end('ok\n');
      else if (path === '/readyz')
        response.writeHead(measured.readiness() === 'ok' ? 200 : 503).end(`${measured.readiness()}\n`);
      else if (path !== '/metrics') response.writeHead(404).end();
      else
        registry.metrics().then(
          (text) => response.writeHead(200, { 'content-type': registry.contentType }).end(text),
          () => response.writeHead(500).end(),
        );
    },
  );
  server.maxConnections = MAX_CONNECTIONS;
  await listenOn(server, address, 'metrics_listen', core.log);
  core.onStop(() => server.close().closeAllConnections());
}
