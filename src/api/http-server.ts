import { createServer, type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import cookie from '@fastify/cookie';
import helmet from '@fastify/helmet';
import rateLimit from '@fastify/rate-limit';
import fastify, { type FastifyInstance } from 'fastify';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import type { Entrance } from './callers.js';
import { apiError, httpRefusal } from './errors.js';
import { securityHeaders } from './security-headers.js';

const DEFAULT_BODY_BYTES = 256 * 1024;
/** Cookies and a bearer token take about 2 KiB. */
const MAX_HEADER_BYTES = 32 * 1024;
const MAX_PATH_PARAMETER_LENGTH = 2048;
const HEADERS_TIMEOUT_MS = 15_000;
/** For the request to arrive whole. A response may stream for as long as it likes. */
const REQUEST_TIMEOUT_MS = 60_000;
const KEEP_ALIVE_MS = 30_000;
const TIMEOUT_CHECK_MS = 2000;

export interface HttpServer {
  app: FastifyInstance;
  serve(socket: Duplex, entrance: Entrance): void;
  entranceOf(socket: Duplex): Entrance;
  /** The bytes after the headers, if the request asks for a WebSocket. */
  upgradeOf(request: IncomingMessage): Buffer | undefined;
}

/** HTTP on sockets that someone else has accepted. */
export async function createHttpServer(webOrigin: string, log: Log): Promise<HttpServer> {
  const entrances = new WeakMap<Duplex, Entrance>();
  const upgrades = new WeakMap<IncomingMessage, Buffer>();
  const app = fastify({
    bodyLimit: DEFAULT_BODY_BYTES,
    // Labels and traits may have these names. A body is read through a schema, and never merged into another object.
    onProtoPoisoning: 'ignore',
    onConstructorPoisoning: 'ignore',
    routerOptions: { maxParamLength: MAX_PATH_PARAMETER_LENGTH },
    serverFactory: (handler) =>
      createServer(
        {
          maxHeaderSize: MAX_HEADER_BYTES,
          headersTimeout: HEADERS_TIMEOUT_MS,
          requestTimeout: REQUEST_TIMEOUT_MS,
          keepAliveTimeout: KEEP_ALIVE_MS,
          connectionsCheckingInterval: TIMEOUT_CHECK_MS,
        },
        handler,
      ),
  });
  // Node enforces the timeouts above only once it has seen this event.
  app.server.emit('listening');

  const entranceOf = (socket: Duplex): Entrance => {
    const entrance = entrances.get(socket);
    if (!entrance) throw new Error('a request arrived on a socket that was never served');
    return entrance;
  };

  // An upgrade takes the same road as any request, so it passes the same checks.
  app.server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.on('error', () => socket.destroy());
    try {
      const response = new ServerResponse(request);
      response.shouldKeepAlive = false;
      response.assignSocket(socket);
      response.once('finish', () => socket.end(() => socket.destroy()));
      upgrades.set(request, head);
      app.routing(request, response);
    } catch {
      // It was sent behind a request that is still being answered.
      socket.destroy();
    }
  });

  await app.register(cookie);
  await app.register(helmet, securityHeaders(webOrigin));
  await app.register(rateLimit, { global: false });
  // A page on another site can send this type without asking first.
  app.removeContentTypeParser('text/plain');

  app.addHook('onRequest', (request, _reply, done) => {
    const entrance = entranceOf(request.raw.socket);
    if (entrance.kind === 'network') entrance.connection.liftDeadline();
    done();
  });
  app.setErrorHandler((error, request, reply) => {
    const { refusal, status } = httpRefusal(error);
    if (status >= 500) log.error({ err: error, route: request.routeOptions.url }, 'a request failed');
    return reply
      .code(status)
      .type('application/json')
      .send({ error: apiError(refusal) });
  });
  app.setNotFoundHandler(() => {
    throw new Refusal('not_found', 'no_such_route', 'The proxy has nothing at this address.');
  });

  return {
    app,
    entranceOf,
    upgradeOf: (request) => upgrades.get(request),
    serve(socket, entrance) {
      entrances.set(socket, entrance);
      app.server.emit('connection', socket);
      socket.resume();
    },
  };
}
