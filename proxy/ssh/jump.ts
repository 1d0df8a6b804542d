import { Duplex } from 'node:stream';
import type { Cancel, Clock } from '../../session/clock.js';
import type { Channel } from './channel.js';
import type { Link } from './link.js';
import { OPEN_FAILURE } from './messages.js';
import { readPlainText } from './session-request.js';
import { WireReader } from './wire.js';

/** Hops that have not logged in, on one connection. A shared jump connection under Ansible starts many at once. */
const MAX_PENDING_HOPS = 256;
/** For a hop to log in, and for the outer connection to stay without a hop. */
const HOP_TIMEOUT_MS = 60_000;

/** An inner connection. The proxy is its server too: nothing here ever dials. */
export interface Hop {
  socket: Duplex;
  host: string;
  authenticated(): void;
  liftDeadline(): void;
}

function streamOf(channel: Channel): Duplex {
  let written: (() => void) | undefined;
  const stream = new Duplex({
    read: () => channel.resume(),
    writev(chunks, done) {
      if (channel.write(Buffer.concat(chunks.map(({ chunk }) => chunk)))) done();
      else written = done;
    },
    final(done) {
      channel.close();
      done();
    },
    destroy(error, done) {
      channel.abort();
      done(error);
    },
  });
  channel.listen({
    data: (data) => stream.push(data) || channel.pause(),
    eof: () => stream.push(null),
    close: () => stream.destroy(),
    drain: () => written?.(),
  });
  return stream.on('error', () => {}).pause();
}

/** Serves the outer login of `ssh -J`, which names no node and can only start inner connections. */
export function serveJump(client: Link, clock: Clock, cluster: string, serveHop: (hop: Hop) => void): void {
  const usage = `Name a node: ssh LOGIN@NODE@${cluster}, ssh LOGIN@NODE.${cluster}, or ssh -J ${cluster} LOGIN@NODE.`;
  const pending = new Set<Duplex>();
  let hops = 0;
  let closed = false;
  const idle = (): Cancel => clock.after(HOP_TIMEOUT_MS, () => client.disconnect('No node was asked for.'));
  let stopIdling = idle();

  function begin(socket: Duplex, host: string): void {
    const liftDeadline = clock.after(HOP_TIMEOUT_MS, () => socket.destroy());
    const authenticated = (): void => {
      liftDeadline();
      pending.delete(socket);
    };
    hops++;
    stopIdling();
    pending.add(socket);
    socket.once('close', () => {
      authenticated();
      if (--hops === 0 && !closed) stopIdling = idle();
    });
    serveHop({ socket, host, authenticated, liftDeadline });
  }

  client.listen({
    open(request) {
      if (request.type !== 'direct-tcpip') return request.refuse(OPEN_FAILURE.prohibited, usage);
      if (pending.size >= MAX_PENDING_HOPS) return request.refuse(OPEN_FAILURE.resourceShortage, 'Too many logins.');
      const host = readPlainText(new WireReader(request.body));
      begin(streamOf(request.accept()), host);
    },
    request: (_name, _body, reply) => reply(undefined),
    closed() {
      closed = true;
      stopIdling();
    },
  });
}
