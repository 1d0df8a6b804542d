import type { Socket } from 'node:net';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { type WebSocket, WebSocketServer } from 'ws';
import type { z } from 'zod';
import { sourceOf } from '../../proxy/router/addresses.js';
import type { Log } from '../../session/log.js';
import type { Address, Identity } from '../../session/permit.js';
import { asRefusal, Refusal } from '../../session/refusal.js';
import { type CallerChecks, callerOf, checkOrigin, clientOf } from './callers.js';
import { apiError, parseInput } from './errors.js';
import type { HttpServer } from './http-server.js';
import type { Auth, Call, Caller, CookieSessions, Endpoint, RequestHook, RouteSpec, Routes } from './routes.js';

const DEFAULT_CALLS_A_MINUTE = 120;
const POLICY_VIOLATION = 1008;

export interface RouteTableOptions extends CallerChecks {
  /** Calls `ended` when the identity stops being good. Returns the function that stops watching. */
  watch(identity: Identity, client: Address, ended: (reason: Refusal) => void): () => void;
  log: Log;
}

/** A route as the OpenAPI file describes it. */
export type DescribedRoute = RouteSpec<Auth, unknown, unknown, unknown> &
  (
    | { form: 'json'; response: z.ZodType }
    | { form: 'stream'; contentType: string; item?: z.ZodType }
    | { form: 'socket' }
  );

function requireCaller(auth: Auth, caller: Caller | undefined): void {
  if (auth !== 'public' && !caller)
    throw new Refusal('unauthenticated', 'not_logged_in', 'You are not signed in.', {
      hint: 'Sign in, or run "chaperone login".',
    });
  if (auth === 'user' && caller?.kind === 'admin')
    throw new Refusal('denied', 'needs_a_user', 'This is done as a user, not as the local administrator.', {
      hint: 'Log in, and leave out --data-dir.',
    });
}

export function createRouteTable(
  http: HttpServer,
  options: RouteTableOptions,
): Routes & { described: readonly DescribedRoute[] } {
  const described: DescribedRoute[] = [];
  const admitted = new WeakMap<FastifyRequest, { caller: Caller | undefined; client: Address }>();
  let browsers: CookieSessions = { identityIn: async () => undefined, ended: async () => {} };

  const addressOf = (request: FastifyRequest): string =>
    sourceOf(clientOf(request, http.entranceOf(request.raw.socket), options).ip);

  /** Counts the calls of each user who has been admitted, and of each address otherwise. */
  function limiter(perMinute: number): RequestHook {
    const countCall = http.app.createRateLimit({
      max: perMinute,
      timeWindow: 60_000,
      keyGenerator(request) {
        const caller = admitted.get(request)?.caller;
        return caller ? `user ${caller.name}` : addressOf(request);
      },
    });
    return async (request, reply) => {
      const count = await countCall(request);
      if (count.isAllowed || !count.isExceeded) return;
      reply.header('retry-after', count.ttlInSeconds);
      const from = admitted.get(request)?.caller ? 'you' : 'your address';
      throw new Refusal('limit', 'rate_limited', `Too many requests have come from ${from}.`, {
        hint: `Try again in ${count.ttlInSeconds} seconds.`,
      });
    };
  }

  /** Runs before the body is read, so a stranger cannot make us buffer one that is meant for a signed-in caller. */
  function admission(spec: Endpoint<Auth, unknown, unknown>): RequestHook {
    const limit = limiter(spec.perMinute ?? DEFAULT_CALLS_A_MINUTE);
    return async (request, reply) => {
      reply.header('cache-control', 'no-store');
      checkOrigin(request, options.webOrigin);
      const entrance = http.entranceOf(request.raw.socket);
      const client = clientOf(request, entrance, options);
      let badCredential: unknown;
      const caller = await callerOf(request, { entrance, client }, options, browsers.identityIn).catch(
        (error: unknown) => {
          badCredential = error;
          return undefined;
        },
      );
      admitted.set(request, { caller, client });
      if (!caller || (caller.kind === 'user' && spec.perMinute !== undefined)) await limit(request, reply);
      if (badCredential && spec.auth !== 'public') throw badCredential;
      requireCaller(spec.auth, caller);
      if (caller && entrance.kind === 'network') entrance.connection.authenticated();
    };
  }

  function signalFor(caller: Caller | undefined, reply: FastifyReply): AbortSignal {
    const gone = (): Refusal => new Refusal('unavailable', 'client_gone', 'The client went away.');
    if (reply.raw.destroyed || reply.request.raw.socket.destroyed) return AbortSignal.abort(gone());
    const controller = new AbortController();
    const unwatch =
      caller?.kind === 'user'
        ? options.watch(caller.identity, caller.client, (reason) => controller.abort(reason))
        : undefined;
    // A WebSocket outlives its request, and must not outlive the sign-out.
    if (caller?.kind === 'user' && caller.via === 'browser' && http.upgradeOf(reply.request.raw)) {
      const signedOut = (): void =>
        controller.abort(new Refusal('unauthenticated', 'signed_out', 'You were signed out.'));
      browsers.ended(reply.request.cookies, controller.signal).then(signedOut, () => {});
    }
    const { socket } = reply.request.raw;
    const end = (): void => {
      socket.off('close', end);
      unwatch?.();
      controller.abort(gone());
    };
    socket.once('close', end);
    reply.raw.once('close', end);
    return controller.signal;
  }

  function add<A extends Auth, P, Q, B>(
    spec: RouteSpec<A, P, Q, B>,
    run: (call: Call<A, P, Q, B>) => Promise<unknown>,
  ): void {
    http.app.route({
      method: spec.method,
      url: spec.path,
      exposeHeadRoute: false,
      ...(spec.bodyLimit ? { bodyLimit: spec.bodyLimit } : {}),
      onRequest: admission(spec),
      async handler(request, reply) {
        const entry = admitted.get(request);
        if (!entry) throw new Error('a request skipped admission');
        return run({
          caller: entry.caller as Call<A, P, Q, B>['caller'],
          client: entry.client,
          params: parseInput(spec.params, request.params),
          query: parseInput(spec.query, request.query),
          body: parseInput(spec.body, request.body),
          request,
          reply,
          signal: signalFor(entry.caller, reply),
        });
      },
    });
  }

  function refuseSocket(socket: WebSocket, error: unknown): void {
    if (!(error instanceof Refusal)) options.log.error({ err: error }, 'a WebSocket handler failed');
    socket.send(JSON.stringify({ type: 'refused', error: apiError(asRefusal(error)) }));
    socket.close(POLICY_VIOLATION);
  }

  return {
    described,
    limiter,
    browserSessions(sessions) {
      browsers = sessions;
    },
    json(spec, handler) {
      described.push({ ...spec, form: 'json' });
      add(spec, async (call) => {
        const answer = await handler(call);
        // A handler that has redirected has nothing more to say.
        return call.reply.sent ? call.reply : call.reply.type('application/json').send(JSON.stringify(answer ?? null));
      });
    },
    stream(spec, handler) {
      described.push({ ...spec, form: 'stream' });
      add(spec, async (call) => {
        const stream = await handler(call);
        stream.on('error', () => {});
        const stop = (): void => void stream.destroy(call.signal.reason);
        if (call.signal.aborted) stop();
        call.signal.addEventListener('abort', stop);
        // The headers go at once: a stream that follows events may have nothing to say for a long time.
        stream.once('resume', () => call.reply.raw.flushHeaders());
        return call.reply.type(spec.contentType).send(stream);
      });
    },
    socket(spec, handler) {
      const route = { ...spec, method: 'GET' } as const;
      const sockets = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload: spec.maxMessageBytes });
      described.push({ ...route, form: 'socket' });
      add(route, async ({ request, reply, ...call }) => {
        const head = http.upgradeOf(request.raw);
        if (!head) throw new Refusal('invalid', 'bad_request', 'This address takes a WebSocket.');
        reply.hijack();
        reply.raw.detachSocket(request.raw.socket as Socket);
        sockets.handleUpgrade(request.raw, request.raw.socket, head, async (socket) => {
          socket.on('error', () => socket.terminate());
          try {
            await handler(socket, { ...call, body: undefined, transport: request.raw.socket });
          } catch (error) {
            refuseSocket(socket, error);
          }
        });
      });
    },
  };
}
