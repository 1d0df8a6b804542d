import type { Duplex } from 'node:stream';
import { Refusal } from '../../session/refusal.js';
import { isOnServer, type Login } from './backend.js';
import { PostgresRefusal } from './messages.js';
import type { Share } from './provisioner.js';

const STALE = 'db_hold_stale';

/** The account has lost its login, its password or its CONNECT. */
const LOCKED_OUT = ['28000', '28P01', '42501'];

/**
 * A connection can linger here after its backend has gone, in a restart, a failover or another instance's sweep. Its
 * hold then says nothing of the account, which may have been activated since with other privileges. This is asked
 * after the login, because from then on any such activation ends the backend.
 */
export async function confirmHold(share: Share, socket: Duplex, login: Login): Promise<void> {
  const { server } = await share.ready;
  const answers = await Promise.all([isOnServer(socket, login, server), share.isRecorded()]);
  if (answers.includes(false))
    throw new Refusal('unavailable', STALE, `Your account on ${login.service} must be activated anew.`, {
      hint: 'Connect again.',
    });
}

export function suggestsStaleHold(error: unknown): boolean {
  if (error instanceof PostgresRefusal) return LOCKED_OUT.includes(error.sqlState);
  return error instanceof Refusal && error.code === STALE;
}
