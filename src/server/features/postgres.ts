import type { RequestMfa } from '../../../proxy/authoriser.js';
import type { PostgresHandlers } from '../../../proxy/connection.js';
import { startPostgresFrontEnd } from '../../../proxy/postgres/front-end.js';
import type { ClientCertificate, PostgresOptions } from '../../../proxy/postgres/options.js';
import type { DatabaseTarget } from '../../../proxy/target.js';
import type { SessionHost } from '../../../session/live-session.js';
import { databaseRoutes } from '../../api/databases.js';
import { databaseTarget } from '../../resources/targets.js';
import type { Core } from '../core.js';
import { createLedger } from '../database-ledger.js';

/** A third of a certificate's minute. Signing and parsing one costs more than all the rest of a connection. */
const CERTIFICATE_REUSE_MS = 20_000;

const LOOPBACK = /^(localhost|127\.0\.0\.1|::1)$/i;

function certificateSource({ issuer, authorities, clock }: Core): PostgresOptions['certificateFor'] {
  let batch = { since: 0, signer: {}, byUser: new Map<string, Promise<ClientCertificate>>() };
  return (user) => {
    const { signer } = authorities.tls('db-client');
    if (batch.signer !== signer || Math.abs(clock.now() - batch.since) > CERTIFICATE_REUSE_MS)
      batch = { since: clock.now(), signer, byUser: new Map() };
    const certificate = batch.byUser.get(user) ?? issuer.databaseClient(user);
    batch.byUser.set(user, certificate);
    return certificate;
  };
}

/** Until it has provisioned someone, a server has no mark on its admin user, so the resources are asked too. */
function adminUserTest({ directory }: Core): PostgresOptions['isAdminUser'] {
  const keyOf = ({ route }: DatabaseTarget, user = ''): string =>
    JSON.stringify([route.agent, LOOPBACK.test(route.host) || route.host.toLowerCase(), route.port, user]);
  let admins: Set<string> | undefined;
  directory.onChange((changed) => {
    if (changed.has('db')) admins = undefined;
  });
  return (target, user) => {
    admins ??= new Set(
      directory
        .list('db')
        .map(databaseTarget)
        .map((each) => keyOf(each, each.adminUser?.name)),
    );
    return admins.has(keyOf(target, user));
  };
}

/** Serves the `db` commands, starts the sweep, and gives the router its handlers for Postgres. */
export function startPostgres(core: Core, others: { sessions: SessionHost; requestMfa: RequestMfa }): PostgresHandlers {
  const { clock, log, audit, dialer, peers, directory } = core;
  const options: PostgresOptions = {
    clock,
    log,
    audit,
    dialer,
    peers,
    authoriser: core.access,
    sessions: others.sessions,
    ledger: createLedger(core),
    identify: core.credentials.ofTlsCertificate,
    certificateFor: certificateSource(core),
    isAdminUser: adminUserTest(core),
    presentTarget(name) {
      const db = directory.get('db', name);
      return db && databaseTarget(db);
    },
  };
  databaseRoutes(core, options, others.requestMfa);
  const frontEnd = startPostgresFrontEnd(options);
  core.onStop(() => frontEnd.stop());
  return frontEnd;
}
