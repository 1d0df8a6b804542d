import type { FastifyInstance } from 'fastify';
import type { ConnectionHandler } from '../../proxy/connection.js';
import { formatHostPort } from '../../proxy/host-port.js';
import type { Peers } from '../../proxy/peers.js';
import { networkMatcher } from '../../proxy/router/addresses.js';
import { createPeerLinks, INSTANCE_URI } from '../../proxy/tunnel/peer-links.js';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { createHttpServer, type HttpServer } from '../api/http-server.js';
import { createRouteTable } from '../api/route-table.js';
import { type AuditLog, openAuditLog } from '../audit/audit-log.js';
import { openRecordings, type Recordings } from '../audit/recordings/recordings.js';
import { type Authorities, openAuthorities } from '../identity/authorities.js';
import { type Credentials, createCredentials, verifiedUri } from '../identity/credentials.js';
import { createIssuer, type Issuer } from '../identity/issuer.js';
import { ownCertificate } from '../identity/own-certificate.js';
import { createSealer, type Sealer } from '../identity/sealed-keys.js';
import type { KeyAndCertificate } from '../identity/x509.js';
import { type Directory, openDirectory } from '../resources/directory.js';
import type { Leases } from '../store/leases.js';
import { openLeases } from '../store/open-leases.js';
import { openStore } from '../store/open-store.js';
import type { Store } from '../store/store.js';
import { type Access, createAccess } from './access/access.js';
import type { Config } from './config.js';
import { prepareDataFolder } from './data-folder.js';
import { createDialer } from './dialer.js';
import { createWebhook, type Webhook } from './webhook.js';

export interface Surroundings {
  config: Config;
  log: Log;
  clock: Clock;
  /** At shutdown, after every connection has been ended, these run one by one, the last to be added first. */
  onStop(stop: () => unknown): void;
}

/** What every feature builds on. */
export interface Core extends Surroundings {
  store: Store;
  leases: Leases;
  sealer: Sealer;
  authorities: Authorities;
  audit: AuditLog;
  recordings: Recordings;
  directory: Directory;
  credentials: Credentials;
  issuer: Issuer;
  access: Access;
  dialer: ReturnType<typeof createDialer>;
  peers: Peers & { handle: ConnectionHandler; certificate(): Promise<KeyAndCertificate> };
  webhook: Webhook;
  routes: ReturnType<typeof createRouteTable>;
  /** For what is not an API route, such as the web app's files. */
  http: FastifyInstance;
  serveHttp: HttpServer['serve'];
  entranceOf: HttpServer['entranceOf'];
}

function openPeers(leases: Leases, authorities: Authorities, { clock, log }: Surroundings): Core['peers'] {
  const { self } = leases;
  const authority = (): ReturnType<Authorities['tls']> => authorities.tls('instance');
  const certificate = ownCertificate(authority, { commonName: self, usage: 'both', uri: INSTANCE_URI + self }, clock);
  const links = createPeerLinks({
    self,
    instances: () => leases.instances(),
    certificate,
    trusted: () => authority().bundle,
    verify(presented) {
      if (!verifiedUri(presented, authority(), INSTANCE_URI, clock.now()))
        throw new Error('not the certificate of an instance');
    },
    clock,
    log,
  });
  return { ...links, certificate };
}

export async function openCore(surroundings: Surroundings): Promise<Core> {
  const { config, log, clock, onStop } = surroundings;
  const { dataDir, storage, retention } = config;
  const owned = <Part extends { close(): unknown }>(part: Part): Part => {
    onStop(() => part.close());
    return part;
  };

  prepareDataFolder(dataDir);
  const store = owned(await openStore({ dataDir, url: storage.state, clock, log }));
  const sealer = createSealer(storage.secret);
  const authorities = owned(await openAuthorities({ store, sealer, clock, log }));
  const leases = owned(await openLeases({ store, peerAddr: formatHostPort(config.peerAddr), clock, log }));
  const keeping = { dataDir, store, clock, log };
  const audit = owned(
    await openAuditLog({
      ...keeping,
      url: storage.audit,
      instance: leases.self,
      signingKey: authorities.auditKey(),
      retentionMs: retention.auditMs,
    }),
  );
  const recordings = owned(
    await openRecordings({
      ...keeping,
      url: storage.recordings,
      s3: storage.s3,
      audit,
      retentionMs: retention.recordingsMs,
    }),
  );
  const directory = owned(await openDirectory({ store, clock, log }));
  const credentials = createCredentials(authorities, clock);
  const access = owned(createAccess({ directory, leases, audit, clock, log }));
  const webhook = createWebhook(config.webhook, { clock, log });
  onStop(() => webhook.stop());
  const http = await createHttpServer(config.webOrigin, log);
  const routes = createRouteTable(http, {
    webOrigin: config.webOrigin,
    isForwarder: networkMatcher(config.forwarders),
    ofToken: credentials.ofToken,
    check: access.verify,
    watch: access.watch,
    log,
  });
  return {
    ...surroundings,
    store,
    leases,
    sealer,
    authorities,
    audit,
    recordings,
    directory,
    credentials,
    issuer: createIssuer({ config, authorities, directory, audit, clock }),
    access,
    dialer: createDialer(clock),
    peers: openPeers(leases, authorities, surroundings),
    webhook,
    routes,
    http: http.app,
    serveHttp: http.serve,
    entranceOf: http.entranceOf,
  };
}
