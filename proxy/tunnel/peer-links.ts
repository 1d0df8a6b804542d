import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import { type Clock, withDeadline } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import type { Connection, ConnectionHandler } from '../connection.js';
import { parseHostPort } from '../host-port.js';
import type { Peers } from '../peers.js';
import { ALPN } from '../protocol-names.js';
import type { ServerCertificate } from '../router/secure.js';
import { acceptCall, startCall } from './calls.js';

/** An instance's certificate has this, and its id, as its one alternative name. */
export const INSTANCE_URI = 'chaperone:instance/';
const OPEN_TIMEOUT_MS = 5000;
const KEEPALIVE_MS = 10_000;

export interface PeerLinkOptions {
  self: string;
  instances(): readonly { id: string; peerAddr: string }[];
  certificate(): Promise<ServerCertificate>;
  /** The authorities that sign instances, in PEM. */
  trusted(): string;
  /** Throws unless the certificate is an instance's. An agent's is not. */
  verify(certificate: Connection['certificate']): void;
  clock: Clock;
  log: Log;
}

function unreachable(cause: unknown): Refusal {
  return new Refusal('unavailable', 'peer_unreachable', 'The instance that holds this cannot be reached.', {
    hint: 'Try again. If it goes on, an administrator should check peer_addr on each instance.',
    cause,
  });
}

/** One TLS connection for each stream, so that a slow stream never holds up another. */
export function createPeerLinks(options: PeerLinkOptions): Peers & { handle: ConnectionHandler } {
  const { self, clock, log } = options;
  const services = new Map<string, Parameters<Peers['serve']>[1]>();

  async function open(id: string, service: string, header: unknown): Promise<Duplex> {
    const address = parseHostPort(options.instances().find((instance) => instance.id === id)?.peerAddr ?? '');
    if (!address) throw unreachable(`the instance ${id} is not live`);
    const socket = connect({
      ...address,
      ...(await options.certificate()),
      ca: options.trusted(),
      ALPNProtocols: [ALPN.peer],
      checkServerIdentity: (_host, { subjectaltname }) =>
        subjectaltname === `URI:${INSTANCE_URI}${id}` ? undefined : new Error('another instance answered'),
    });
    socket.on('error', () => socket.destroy());
    const accepted = async (): Promise<void> => {
      await once(socket, 'secureConnect');
      socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_MS);
      await startCall(socket, service, header);
    };
    try {
      await withDeadline(clock, OPEN_TIMEOUT_MS, accepted(), () => new Error('no answer'));
      return socket;
    } catch (error) {
      socket.destroy();
      throw unreachable(error);
    }
  }

  async function accept(connection: Connection): Promise<void> {
    options.verify(connection.certificate);
    await acceptCall(connection.socket, async (service, header) => {
      const handler = services.get(service);
      if (!handler) throw new Error(`no service is named ${service}`);
      connection.authenticated();
      return (stream) => handler(stream, header);
    });
  }

  return {
    self,
    others: () => options.instances().flatMap(({ id }) => (id === self ? [] : id)),
    open,
    serve: (service, handler) => void services.set(service, handler),
    handle(connection) {
      accept(connection).catch((err: unknown) => {
        log.debug({ err, client: connection.client.ip }, 'dropped a connection between instances');
        connection.socket.destroy();
      });
    },
  };
}
