import { z } from 'zod';
import { asRefusal } from '../../session/refusal.js';
import { noSuchSession } from '../../session/wording.js';
import { socketChannel } from '../sessions/channel.js';
import type { ClusterSessions } from '../sessions/cluster-sessions.js';
import { sendJson } from '../sessions/conversation.js';
import { apiError } from './errors.js';
import type { Routes } from './routes.js';
import { joinQuerySchema, sessionRowSchema } from './schemas/sessions.js';

/** A large paste arrives in pieces of 64 KiB, and an assertion is a few KiB. */
const MAX_MESSAGE_BYTES = 128 * 1024;

const params = z.object({ id: z.string().max(128) });

export function sessionRoutes(routes: Routes, sessions: ClusterSessions): void {
  routes.json(
    {
      method: 'GET',
      path: '/v1/sessions',
      summary:
        'List the live sessions that the caller owns, may join or may list, with those that wait for them first.',
      auth: 'caller',
      response: z.array(sessionRowSchema),
    },
    ({ caller }) => sessions.list(caller),
  );

  routes.json(
    {
      method: 'GET',
      path: '/v1/sessions/:id',
      summary: 'Describe one live session.',
      auth: 'caller',
      params,
      response: sessionRowSchema,
    },
    async ({ caller, params }) => {
      const [row] = await sessions.list(caller, params.id);
      if (!row) throw noSuchSession();
      return row;
    },
  );

  routes.socket(
    {
      path: '/v1/sessions/:id/join',
      summary: 'Join a live session as an observer, a moderator or a peer.',
      auth: 'user',
      params,
      query: joinQuerySchema,
      maxMessageBytes: MAX_MESSAGE_BYTES,
    },
    (socket, { caller, client, params, query, signal }) => {
      signal.throwIfAborted();
      const channel = socketChannel(socket);
      // Not a polite close: a client that ignored it would keep its seat, and a peer could go on typing.
      signal.addEventListener('abort', () => {
        sendJson(channel, { type: 'refused', error: apiError(asRefusal(signal.reason)) });
        socket.terminate();
      });
      const joiner = { identity: caller.identity, client, mode: query.mode };
      return sessions.attach({ to: 'session', id: params.id, joiner }, channel);
    },
  );

  routes.socket(
    {
      path: '/v1/presence/:id',
      summary: 'Answer the presence checks of someone who has joined from a terminal. The passkey is the only proof.',
      auth: 'public',
      params,
      maxMessageBytes: MAX_MESSAGE_BYTES,
    },
    (socket, { params }) => sessions.attach({ to: 'presence', id: params.id }, socketChannel(socket)),
  );
}
