import type { X509Certificate } from 'node:crypto';
import type { Duplex } from 'node:stream';
import type { Address } from '../session/permit.js';

/** A routed connection. The socket is paused, has no-delay set and an `error` listener, and has lost no byte. */
export interface Connection {
  readonly socket: Duplex;
  /** The true address, after any PROXY header. */
  readonly client: Address;
  /** What the client presented in the TLS handshake, for the protocols that ask. It is **not verified** yet. */
  readonly certificate: X509Certificate | undefined;
  /** Lifts the router's deadline and frees the connection's place among the unauthenticated ones. */
  authenticated(): void;
  /** Lifts the deadline alone, for a protocol that serves strangers under deadlines of its own. */
  liftDeadline(): void;
  /** It arrived inside a WebSocket. */
  readonly carried: boolean;
}

export type ConnectionHandler = (connection: Connection) => void;

export interface PostgresHandlers {
  /** After TLS, classic or direct. The next bytes are a start-up message or a cancel request. */
  secure: ConnectionHandler;
  /** A whole cancel request that came without TLS, length word included. The router closes the socket afterwards. */
  cancel(message: Buffer, client: Address): Promise<void>;
}
