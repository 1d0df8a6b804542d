import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { withDeadline } from '../../session/clock.js';
import type { Address } from '../../session/permit.js';
import type { DbPermit } from '../target.js';
import type { PostgresOptions, Reach } from './options.js';
import { secureAs } from './server-tls.js';
import { CANCEL_CODE, NEWEST_MINOR, untyped } from './startup.js';

const PEER_SERVICE = 'postgres-cancel';
const CANCEL_TIMEOUT_MS = 5_000;
/** A stranger's request makes work for every instance, so only so many are passed on at a time. */
const FORWARDED_PER_ADDRESS = 8;
const FORWARDED_IN_TOTAL = 128;

export interface CancelKeys {
  /** A key of our own for one connection. It keeps the real process id, which clients compare with notifications. */
  issue(pid: Buffer, minor: number, cancel: () => Promise<void>): { key: Buffer; withdraw(): void };
  /** Takes a whole CancelRequest. Resolves once it has been passed on, or found to match nothing. Never rejects. */
  request(message: Buffer, client: Address): Promise<void>;
}

/** Both a server and a peer answer by closing. */
async function untilClosed({ clock }: Reach, stream: Duplex): Promise<void> {
  const closed = new Promise((resolve) => stream.once('close', resolve).once('end', resolve).resume());
  try {
    await withDeadline(clock, CANCEL_TIMEOUT_MS, closed, () => new Error('a cancel request got no answer'));
  } finally {
    stream.destroy();
  }
}

/** Inside TLS, since the server's own key is in it. */
export async function cancelOnServer(reach: Reach, { database, login }: DbPermit, key: Buffer): Promise<void> {
  const socket = await secureAs(reach, await reach.dialer.dialAsProxy(database.route), database, login);
  socket.write(untyped(CANCEL_CODE, key));
  await untilClosed(reach, socket);
}

export function createCancelKeys(options: PostgresOptions): CancelKeys {
  const { peers, log } = options;
  const issued = new Map<string, () => Promise<void>>();
  const forwarding: string[] = [];
  const failed = (err: unknown): void => log.warn({ err }, 'A cancel request could not be passed on');

  peers.serve(PEER_SERVICE, async (stream, key) => {
    await issued.get(String(key))?.().catch(failed);
    stream.end().resume();
  });

  async function forward(key: string, { ip }: Address): Promise<void> {
    const fromThere = forwarding.filter((each) => each === ip).length;
    if (fromThere >= FORWARDED_PER_ADDRESS || forwarding.length >= FORWARDED_IN_TOTAL) return;
    forwarding.push(ip);
    const ask = async (peer: string): Promise<void> => untilClosed(options, await peers.open(peer, PEER_SERVICE, key));
    await Promise.all(peers.others().map((peer) => ask(peer).catch(failed)));
    forwarding.splice(forwarding.indexOf(ip), 1);
  }

  return {
    issue(pid, minor, cancel) {
      let key: Buffer;
      do key = Buffer.concat([pid, randomBytes(minor >= NEWEST_MINOR ? 32 : 4)]);
      while (issued.has(key.toString('hex')));
      const name = key.toString('hex');
      // Requests that overlap share one, so that a key cannot be used to flood the server.
      let running: Promise<void> | undefined;
      issued.set(name, () => {
        running ??= cancel().finally(() => {
          running = undefined;
        });
        return running;
      });
      return { key, withdraw: () => issued.delete(name) };
    },
    request(message, client) {
      const key = message.toString('hex', 8);
      return issued.get(key)?.().catch(failed) ?? forward(key, client);
    },
  };
}
