import type { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import type { Address } from '../../session/permit.js';
import type { ConnectionHandler, PostgresHandlers } from '../connection.js';
import { ALPN, type AlpnName } from '../protocol-names.js';
import { readPrefix } from '../read-prefix.js';
import { canonicalIp, sourceOf } from './addresses.js';
import { type AdmissionLimits, createAdmission } from './admission.js';
import type { ClientHello } from './client-hello.js';
import { type Opening, parseOpening } from './first-bytes.js';
import { Malformed } from './malformed.js';
import { negotiatePostgres } from './postgres-negotiation.js';
import { parseProxyHeader } from './proxy-header.js';
import { acceptTls, type ServerCertificate } from './secure.js';

/** Some SSH clients wait for the server to speak first. No other client of this port stays silent. */
const SSH_SILENCE_MS = 2000;
/** Finds a client that vanished without a word, and keeps a balancer's or a firewall's state alive. */
const TCP_KEEPALIVE_MS = 30_000;
/** A balancer that is set up wrongly fails every connection, and must not flood the log. */
const COMPLAINT_EVERY_MS = 60_000;

export interface TlsRoute {
  /** Undefined when there is nothing to present, and the connection is dropped. */
  certificate(): ServerCertificate | undefined | Promise<ServerCertificate | undefined>;
  asksForCertificate: boolean;
  handle: ConnectionHandler;
}

export interface RouterOptions {
  tls: Readonly<Record<AlpnName, TlsRoute>>;
  plainSsh: ConnectionHandler;
  plainHttp: ConnectionHandler;
  cancel: PostgresHandlers['cancel'];
  /** Whether a PROXY header from this address is required, and believed. From any other address it is garbage. */
  isBalancer(ip: string): boolean;
  limits: AdmissionLimits & { handshakeMs: number };
  clock: Clock;
  log: Log;
}

/** What a listener is for. */
export type Purpose = 'any' | 'ssh' | 'postgres';

export interface Router {
  accept(socket: Socket, purpose: Purpose): void;
  /** Routes a connection that arrived inside a WebSocket. It must open with TLS. */
  acceptCarried(stream: Duplex, client: Address): void;
  counts(): { open: number; unauthenticated: number };
  /** Drops every connection. */
  close(): void;
}

/** A connection on its way to a handler. */
interface Arrival {
  socket: Duplex;
  client: Address;
  carried: boolean;
  hand(handler: ConnectionHandler, socket: Duplex, certificate?: X509Certificate): void;
  moveTo(client: Address): void;
}

function chooseProtocol(hello: ClientHello): AlpnName {
  const known: readonly string[] = Object.values(ALPN);
  // With no name in common, the web's handshake answers with the alert that RFC 7301 asks for.
  return (hello.protocols.find((name) => known.includes(name)) as AlpnName | undefined) ?? ALPN.web;
}

function fitsPurpose(opening: Opening, purpose: Purpose): boolean {
  if (purpose === 'any') return true;
  if (opening.kind === 'tls') return chooseProtocol(opening.hello) === ALPN[purpose];
  return opening.kind.startsWith(purpose);
}

export function createRouter(options: RouterOptions): Router {
  const { clock, log, limits } = options;
  const admission = createAdmission(limits);
  const open = new Set<Duplex>();
  let complainedAt = Number.NEGATIVE_INFINITY;

  function arrive(socket: Duplex, from: Address, carried: boolean): Arrival {
    const drop = (): void => void socket.destroy();
    const liftDeadline = clock.after(limits.handshakeMs, drop);
    let leave = admission.enter(sourceOf(from.ip), drop);
    const authenticated = (): void => {
      liftDeadline();
      leave();
    };
    open.add(socket);
    socket.on('error', drop).once('close', () => {
      authenticated();
      open.delete(socket);
    });
    const arrival: Arrival = {
      socket,
      client: from,
      carried,
      hand(handler, stream, certificate) {
        if (stream.destroyed) return;
        handler({ socket: stream, client: arrival.client, certificate, carried, authenticated, liftDeadline });
      },
      moveTo(client) {
        leave();
        if (!socket.destroyed) leave = admission.enter(sourceOf(client.ip), drop);
        arrival.client = client;
      },
    };
    return arrival;
  }

  /** Gives `silent` when no byte comes in time. */
  async function unlessSilent<T>(read: (signal: AbortSignal) => Promise<T>, silent: T): Promise<T> {
    const silence = new AbortController();
    // After a busy spell, timers run before waiting bytes are read. The extra turn of the loop reads them first.
    const cancel = clock.after(SSH_SILENCE_MS, () => setImmediate(() => silence.abort()));
    try {
      return await read(silence.signal);
    } catch (error) {
      if (error === silence.signal.reason) return silent;
      throw error;
    } finally {
      cancel();
    }
  }

  async function secure(arrival: Arrival, protocol: AlpnName): Promise<void> {
    const route = options.tls[protocol];
    const certificate = await route.certificate();
    if (!certificate || arrival.socket.destroyed) throw new Malformed(`nothing to present for ${protocol}`);
    const stream = await acceptTls(arrival.socket, {
      certificate,
      protocol,
      asksForCertificate: route.asksForCertificate,
    });
    arrival.hand(route.handle, stream, route.asksForCertificate ? stream.getPeerX509Certificate() : undefined);
  }

  async function dispatch(arrival: Arrival, opening: Opening): Promise<void> {
    if (opening.kind === 'tls') return secure(arrival, chooseProtocol(opening.hello));
    if (arrival.carried) throw new Malformed('a carried connection must open with TLS');
    if (opening.kind === 'ssh') return arrival.hand(options.plainSsh, arrival.socket);
    if (opening.kind === 'http') return arrival.hand(options.plainHttp, arrival.socket);
    const wantsTls = await negotiatePostgres(arrival.socket, opening, (message) =>
      options.cancel(message, arrival.client),
    );
    if (wantsTls) await secure(arrival, ALPN.postgres);
  }

  /**
   * Were the header optional, a balancer that sends none would seem to work, while its clients wrote their own. Only
   * instances, which dial each other directly and go by their certificates, may leave it out.
   */
  function requirePeer(opening: Opening, { client }: Arrival): void {
    if (opening.kind === 'tls' && chooseProtocol(opening.hello) === ALPN.peer) return;
    if (clock.now() - complainedAt >= COMPLAINT_EVERY_MS) {
      complainedAt = clock.now();
      log.warn({ client: client.ip }, 'dropped a connection from proxy_protocol.trusted_networks with no PROXY header');
    }
    throw new Malformed('the PROXY header is missing');
  }

  async function route(arrival: Arrival, purpose: Purpose): Promise<void> {
    const { socket } = arrival;
    const isBalanced = !arrival.carried && options.isBalancer(arrival.client.ip);
    const header = isBalanced ? await readPrefix(socket, parseProxyHeader) : undefined;
    if (typeof header === 'object') arrival.moveTo(header);
    const opening = await unlessSilent<Opening>((signal) => readPrefix(socket, parseOpening, signal), { kind: 'ssh' });
    if (header === 'absent') requirePeer(opening, arrival);
    if (!fitsPurpose(opening, purpose)) throw new Malformed(`this listener is for ${purpose} alone`);
    await dispatch(arrival, opening);
  }

  function start(arrival: Arrival, purpose: Purpose): void {
    route(arrival, purpose).catch((err: unknown) => {
      log.debug({ err, client: arrival.client.ip }, 'dropped a connection before it was routed');
      arrival.socket.destroy();
    });
  }

  return {
    accept(socket, purpose) {
      const { remoteAddress, remotePort } = socket;
      if (remoteAddress === undefined || remotePort === undefined) return void socket.destroy();
      socket.setNoDelay(true).setKeepAlive(true, TCP_KEEPALIVE_MS);
      start(arrive(socket, { ip: canonicalIp(remoteAddress), port: remotePort }, false), purpose);
    },
    acceptCarried: (stream, client) => start(arrive(stream, client, true), 'any'),
    counts: () => ({ open: open.size, unauthenticated: admission.size() }),
    close() {
      for (const socket of open) socket.destroy();
    },
  };
}
