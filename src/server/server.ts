import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { formatHostPort } from '../../proxy/host-port.js';
import type { Router } from '../../proxy/router/router.js';
import { systemClock, withDeadline } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import { clusterPin, serveAuthorities } from '../api/authorities.js';
import { type Readiness, serveHealth } from '../api/health.js';
import { openApiDocument } from '../api/openapi.js';
import { formatDuration } from '../resources/duration.js';
import type { Config } from './config.js';
import { type Core, openCore } from './core.js';
import { startFeatures } from './features/all.js';
import { listenForAdmin } from './listeners.js';
import { preparePort } from './port.js';

/** For each part to close. Revoking privileges and the last uploads take the longest. */
const CLOSE_TIMEOUT_MS = 20_000;
const DRAIN_CHECK_MS = 100;
/** Lets the reason for a shutdown reach the clients before their sockets are dropped. */
const FAREWELL_MS = 200;

export interface Server {
  core: Core;
  /** Fails `/readyz`, tells the sessions, and waits until they have ended or the grace period has. */
  drain(hurry: AbortSignal): Promise<void>;
  stop(): Promise<void>;
}

/** A fault in one connection's code must not end everyone's session. Every guard is decided before its dial, and fails closed. */
function surviveFaults(log: Log): void {
  process.removeAllListeners('uncaughtException');
  process.on('uncaughtException', (err) => log.error({ err }, 'a fault was not handled'));
}

async function assemble(core: Core): Promise<Pick<Server, 'drain'>> {
  const { config, clock, log, access } = core;
  let readiness: Readiness = 'starting';
  let router: Router | undefined;
  // After the features have stopped: privileges behind an agent are revoked through its tunnel.
  core.onStop(() => router?.close());
  const features = await startFeatures(core);
  const port = await preparePort(core, features);
  router = port.router;
  serveAuthorities(core);
  serveHealth(core.http, () => readiness);
  core.routes.json(
    { method: 'GET', path: '/v1/openapi.json', summary: 'This description.', auth: 'public', response: z.unknown() },
    () => openApiDocument(core.routes.described),
  );
  await core.http.ready();

  const admin = await listenForAdmin(config.dataDir, (socket) => core.serveHttp(socket, { kind: 'admin' }));
  core.onStop(async () => {
    const connected = access.connections() > 0;
    admin.close();
    port.stopListening();
    access.shutDown(
      new Refusal('unavailable', 'shutting_down', 'The proxy is shutting down.', { hint: 'Connect again.' }),
    );
    if (connected) await sleep(FAREWELL_MS);
  });
  if (config.metricsListen) {
    const { serveMetrics } = await import('./metrics.js');
    await serveMetrics(core, config.metricsListen, { router, sessions: features.sessions, readiness: () => readiness });
  }
  await port.open();
  readiness = 'ok';

  return {
    async drain(hurry) {
      const { delayMs, graceMs } = config.drain;
      const started = clock.now();
      readiness = 'draining';
      log.info({ connections: access.connections() }, 'draining');
      if (graceMs > 0)
        features.sessions.announce(
          `The proxy is shutting down. This session will end in ${formatDuration(Math.max(delayMs, graceMs))}.`,
        );
      const waiting = (): boolean =>
        clock.now() - started < (access.connections() > 0 ? Math.max(delayMs, graceMs) : delayMs);
      // The port stays open, so that moderators can still reach the sessions that are here.
      while (waiting() && !hurry.aborted) await sleep(DRAIN_CHECK_MS);
    },
  };
}

export async function startServer(config: Config, log: Log): Promise<Server> {
  const closers: (() => unknown)[] = [];
  async function stop(): Promise<void> {
    for (let close = closers.pop(); close; close = closers.pop()) {
      const closing = Promise.resolve().then(close);
      await withDeadline(systemClock, CLOSE_TIMEOUT_MS, closing, () => new Error('it took too long')).catch(
        (err: unknown) => log.error({ err }, 'a part did not close cleanly'),
      );
    }
  }

  process.umask(0o077);
  try {
    const core = await openCore({ config, log, clock: systemClock, onStop: (close) => void closers.push(close) });
    const { drain } = await assemble(core);
    surviveFaults(log);
    const { clusterName: cluster, listen, webOrigin: web } = config;
    log.info(
      {
        cluster,
        listen: formatHostPort(listen),
        web,
        instance: core.leases.self,
        ca_pin: clusterPin(core.authorities),
      },
      'ready',
    );
    return { core, drain, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
