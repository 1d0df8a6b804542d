import type { Duplex, Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { WebSocket } from 'ws';
import type { z } from 'zod';
import type { Address, Identity } from '../../session/permit.js';
import type { PublicKeys } from './schemas/login.js';

/** Whoever can open the socket in the data folder. They have every right. */
export interface LocalAdmin {
  kind: 'admin';
  /** For audit events. */
  name: string;
  client: Address;
}

/** A user who exists, is not locked, and calls from an address that their credential allows. */
export interface SignedInUser {
  kind: 'user';
  name: string;
  client: Address;
  identity: Identity;
  via: 'certificate' | 'browser';
  /** The keys that the caller's certificate was issued for. Further certificates are for these alone. */
  keys?: PublicKeys | undefined;
}

export type Caller = LocalAdmin | SignedInUser;

interface Callers {
  /** Anyone. These routes are rate-limited by address. The caller is there if they did bring a good credential. */
  public: Caller | undefined;
  /** A signed-in user, or the local administrator. */
  caller: Caller;
  user: SignedInUser;
}

export type Auth = keyof Callers;

export interface Call<A extends Auth, P, Q, B> {
  caller: Callers[A];
  client: Address;
  params: P;
  query: Q;
  body: B;
  request: FastifyRequest;
  reply: FastifyReply;
  /** Aborts when the client goes away, or when the caller's credential expires, is locked or is revoked. */
  signal: AbortSignal;
}

export interface SocketCall<A extends Auth, P, Q> extends Omit<Call<A, P, Q, undefined>, 'request' | 'reply'> {
  /** The stream under the WebSocket. */
  transport: Duplex;
}

export interface Endpoint<A extends Auth, P, Q> {
  /** In Fastify's notation: `/v1/sessions/:id`. */
  path: string;
  /** One sentence, for the OpenAPI file. */
  summary: string;
  auth: A;
  /** Calls a minute from one address, for callers who have not signed in. The default is 120. If given, it holds for each user too. */
  perMinute?: number;
  params?: z.ZodType<P>;
  query?: z.ZodType<Q>;
}

export interface RouteSpec<A extends Auth, P, Q, B> extends Endpoint<A, P, Q> {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  body?: z.ZodType<B>;
  /** In bytes; the default is 256 KiB. */
  bodyLimit?: number;
}

/**
 * The HTTP API. Input is parsed by the schemas before a handler runs. A thrown Refusal becomes its status and
 * `{error: {kind, code, message, hint}}`. Cookie callers have passed the origin check.
 */
export interface Routes {
  json<A extends Auth, R, P = unknown, Q = unknown, B = unknown>(
    spec: RouteSpec<A, P, Q, B> & { response: z.ZodType<R> },
    handler: (call: Call<A, P, Q, B>) => NoInfer<R> | Promise<NoInfer<R>>,
  ): void;
  /** A response of any length. `item` describes one line of newline-delimited JSON. */
  stream<A extends Auth, P = unknown, Q = unknown, B = unknown>(
    spec: RouteSpec<A, P, Q, B> & { contentType: string; item?: z.ZodType },
    handler: (call: Call<A, P, Q, B>) => Readable | Promise<Readable>,
  ): void;
  /** The socket has an `error` listener. If the handler throws, it sends `{type: 'refused', error}` and closes. */
  socket<A extends Auth, P = unknown, Q = unknown>(
    spec: Endpoint<A, P, Q> & { maxMessageBytes: number },
    handler: (socket: WebSocket, call: SocketCall<A, P, Q>) => void | Promise<void>,
  ): void;
  browserSessions(sessions: CookieSessions): void;
  /** An `onRequest` hook that limits calls by address, for what is not an API route. */
  limiter(perMinute: number): RequestHook;
}

export type RequestHook = (request: FastifyRequest, reply: FastifyReply) => Promise<void>;

export type Cookies = Record<string, string | undefined>;

/** How a browser's cookies become an identity. */
export interface CookieSessions {
  identityIn(cookies: Cookies): Promise<Identity | undefined>;
  /** Resolves once these cookies no longer sign anyone in. Rejects when `signal` aborts, or the store fails. */
  ended(cookies: Cookies, signal: AbortSignal): Promise<void>;
}
