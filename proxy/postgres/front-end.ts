import { formatAddress } from '../../session/address.js';
import type { Identity } from '../../session/permit.js';
import { asRefusal, Refusal, refusalFields } from '../../session/refusal.js';
import type { Connection, PostgresHandlers } from '../connection.js';
import { readPrefix } from '../read-prefix.js';
import { createCancelKeys } from './cancel.js';
import { DbSession, type Services } from './db-session.js';
import { EVENTS } from './events.js';
import { hangUp } from './last-words.js';
import { fatalMessage } from './messages.js';
import type { PostgresOptions } from './options.js';
import { startProvisioner } from './provisioner.js';
import { CANCEL_CODE, parseStartup, parseUntyped, type Startup } from './startup.js';

export interface PostgresFrontEnd extends PostgresHandlers {
  /** Ends every connection, and resolves once their privileges are revoked or left to a later sweep. */
  stop(): Promise<void>;
}

const DB_LOGIN = 'Run "chaperone db login NAME", and connect with the service that it prints.';

function identityOf({ identify }: Services, { certificate }: Connection): Identity {
  let identity: Identity;
  try {
    identity = identify(certificate);
  } catch (error) {
    const { kind, code, message, cause } = asRefusal(error);
    throw new Refusal(kind, code, message, { hint: DB_LOGIN, cause });
  }
  if (identity.database !== undefined) return identity;
  throw new Refusal('unauthenticated', 'certificate_invalid', 'This certificate names no database.', {
    hint: DB_LOGIN,
  });
}

/** The authoriser audits its own refusals; these come before it. */
function admit(services: Services, connection: Connection, first: Buffer): { identity: Identity; startup: Startup } {
  let identity: Identity | undefined;
  const fields = { db_protocol: 'postgres', 'addr.remote': formatAddress(connection.client) };
  try {
    identity = identityOf(services, connection);
    return { identity, startup: parseStartup(first) };
  } catch (error) {
    const event = identity ? { ...EVENTS.refused, db_service: identity.database } : EVENTS.unauthenticated;
    // A connection with no certificate at all is a scan or a mistake, and anyone could fill the log with those.
    if (connection.certificate)
      services.audit.emit({ ...event, user: identity?.user ?? '', ...fields, ...refusalFields(asRefusal(error)) });
    throw error;
  }
}

export function startPostgresFrontEnd(options: PostgresOptions): PostgresFrontEnd {
  const services: Services = {
    ...options,
    provisioner: startProvisioner(options),
    cancelKeys: createCancelKeys(options),
  };
  const sessions = new Set<DbSession>();
  const shutdown = new Refusal('unavailable', 'shutdown', 'The proxy is shutting down.', { hint: 'Connect again.' });
  let stopped = false;

  async function serve(connection: Connection): Promise<void> {
    const { socket, client } = connection;
    const first = await readPrefix(socket, parseUntyped);
    if (first.readUInt32BE(4) === CANCEL_CODE) {
      await services.cancelKeys.request(first, client);
      return hangUp(options.clock, socket);
    }
    const { identity, startup } = admit(services, connection, first);
    const permit = await options.authoriser.db({
      identity,
      client,
      databaseUser: startup.user,
      databaseName: startup.database,
    });
    try {
      if (stopped) throw shutdown;
      connection.authenticated();
      const session = new DbSession(services, permit, socket, startup);
      sessions.add(session);
      void session.finished.then(() => sessions.delete(session));
    } catch (error) {
      permit.release();
      throw error;
    }
  }

  return {
    secure(connection) {
      serve(connection).catch((err: unknown) => {
        const { socket } = connection;
        if (!(err instanceof Refusal) && socket.readable) options.log.error({ err }, 'A database connection failed');
        hangUp(options.clock, socket, fatalMessage(asRefusal(err)));
      });
    },
    cancel: services.cancelKeys.request,
    async stop() {
      stopped = true;
      for (const session of sessions) session.close(shutdown);
      await Promise.all([...[...sessions].map(({ finished }) => finished), services.provisioner.stop()]);
    },
  };
}
