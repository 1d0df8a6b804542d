import { once } from 'node:events';
import { chmodSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { formatHostPort, type HostPort } from '../../proxy/host-port.js';
import type { Log } from '../../session/log.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import { adminSocketPath } from '../api/admin-socket.js';

/** A burst waits in the kernel, up to its own limit, instead of being refused. */
const BACKLOG = 4096;

function listenHint(code: string | undefined, setting: string): string {
  if (code === 'EADDRINUSE') return `Another program has that port. Stop it, or change ${setting}.`;
  if (code === 'EACCES')
    return `Ports below 1024 need CAP_NET_BIND_SERVICE. Grant it, or give ${setting} a higher port.`;
  return `Give ${setting} an address of this machine.`;
}

export async function listenOn(server: Server, address: HostPort, setting: string, log: Log): Promise<Server> {
  try {
    await once(server.listen({ ...address, backlog: BACKLOG }), 'listening');
  } catch (error) {
    throw new Refusal(
      'unavailable',
      'cannot_listen',
      `Cannot listen on ${formatHostPort(address)}: ${messageOf(error)}.`,
      {
        hint: listenHint((error as NodeJS.ErrnoException).code, setting),
      },
    );
  }
  return server.on('error', (err) => log.error({ err }, 'could not accept a connection'));
}

/** The caller holds the data folder's lock, so a socket that is already there is a dead server's. */
export async function listenForAdmin(dataDir: string, accept: (socket: Socket) => void): Promise<Server> {
  const path = adminSocketPath(dataDir);
  rmSync(path, { force: true });
  const server = createServer({ pauseOnConnect: true }, accept);
  await once(server.listen(path), 'listening');
  chmodSync(path, 0o600);
  return server;
}
