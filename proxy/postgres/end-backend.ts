import type { Duplex } from 'node:stream';
import type { Clock } from '../../session/clock.js';
import type { DbPermit } from '../target.js';
import { maintenanceDatabase, openAdmin, withAdmin } from './admin.js';
import { cancelOnServer } from './cancel.js';
import { LAST_WORDS_MS } from './last-words.js';
import { CLIENT, message } from './messages.js';
import type { PostgresOptions } from './options.js';
import { terminateBackends } from './terminate.js';

/** An idle backend exits at once. One that takes longer is running something after all. */
const IDLE_EXIT_MS = 250;

export interface Backend {
  socket: Duplex;
  /** The server's own cancel key. */
  key: Buffer;
}

/** What the backend is believed to be doing. */
export type BackendState = 'idle' | 'busy' | 'finishing';

function closesWithin(clock: Clock, socket: Duplex, ms: number): Promise<boolean> {
  if (socket.destroyed || socket.readableEnded) return Promise.resolve(true);
  return new Promise((resolve) => {
    const cancel = clock.after(ms, () => resolve(false));
    const closed = (): void => {
      cancel();
      resolve(true);
    };
    socket.once('close', closed).once('end', closed).resume();
  });
}

/** A cancel can be caught, and spares what is queued behind the statement. */
async function terminate(options: PostgresOptions, permit: DbPermit, { key }: Backend): Promise<boolean> {
  const { database: target, databaseName: database, login, provisioning } = permit;
  const opening = provisioning
    ? openAdmin(options, { target, database }).catch(() =>
        openAdmin(options, { target, database: maintenanceDatabase(target) }),
      )
    : openAdmin(options, { target, database, user: login });
  return withAdmin(opening, (admin) =>
    terminateBackends(admin, options.clock, { user: login, pid: key.readInt32BE() }),
  );
}

/** Resolves once the backend has gone, which rolls its transaction back. Never rejects. */
export async function endBackend(
  options: PostgresOptions,
  permit: DbPermit,
  backend: Backend,
  state: BackendState,
): Promise<void> {
  const { clock, log } = options;
  const { socket } = backend;
  const failed = (err: unknown): void =>
    log.warn({ err, db: permit.target }, 'A running statement could not be stopped');
  if (state === 'idle' && socket.writable) socket.write(message(CLIENT.terminate));
  const patience = { idle: IDLE_EXIT_MS, finishing: LAST_WORDS_MS, busy: 0 }[state];
  await closesWithin(clock, socket, patience);
  // A connection that broke says nothing about the backend; one that the server closed does.
  if (!socket.readableEnded && !(socket.destroyed && state !== 'busy')) {
    const terminated = await terminate(options, permit, backend).catch(failed);
    socket.destroy();
    if (!terminated) await cancelOnServer(options, permit, backend.key).catch(failed);
  }
  socket.destroy();
}
