import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { createConnection, type Socket } from 'node:net';
import { json } from 'node:stream/consumers';
import type { WebSocket } from 'ws';
import { ALPN } from '../../proxy/protocol-names.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import { adminSocketPath } from '../api/admin-socket.js';
import type { ApiError } from '../api/schemas/error.js';
import { createToken } from '../identity/bearer-token.js';
import { dialProxy } from './dial.js';
import { type Home, loggedInHome } from './home.js';

/** Long enough for a client whose clock is a few minutes behind the server's. */
const TOKEN_TTL_MS = 10 * 60_000;
/** For the response to begin. A stream may then go on for as long as it likes. */
const ANSWER_TIMEOUT_MS = 10 * 60_000;

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

/** Every method rejects with the server's Refusal. Encode what goes into a path with `encodeURIComponent`. */
export interface Client {
  get<T>(path: string, query?: Query): Promise<T>;
  post<T>(path: string, body?: unknown): Promise<T>;
  put<T>(path: string, body?: unknown): Promise<T>;
  delete<T>(path: string, query?: Query): Promise<T>;
  /** A response to read as it comes: by POST if there is a body, else by GET. */
  stream(path: string, query?: Query, body?: unknown): Promise<IncomingMessage>;
  /** An open WebSocket, **paused** so that no message is lost: add listeners, then call `resume()`. */
  socket(path: string, query?: Query): Promise<WebSocket>;
}

export interface Transport {
  host: string;
  dial(): Promise<Socket>;
  headers(): Record<string, string>;
}

export function refusalFrom({ kind, code, message, hint }: ApiError): Refusal {
  return new Refusal(kind, code, message, hint === undefined ? {} : { hint });
}

function withQuery(path: string, query: Query = {}): string {
  const given = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, String(value)] as [string, string]],
  );
  return given.length === 0 ? path : `${path}?${new URLSearchParams(given)}`;
}

function lost(cause: unknown): Refusal {
  return new Refusal('unavailable', 'connection_lost', `The connection to the server was lost: ${messageOf(cause)}.`, {
    hint: 'Try again.',
  });
}

async function refusalIn(response: IncomingMessage): Promise<Refusal> {
  const body = (await json(response).catch(() => undefined)) as { error?: ApiError } | undefined;
  if (body?.error?.message) return refusalFrom(body.error);
  return new Refusal(
    'unavailable',
    'unexpected_answer',
    `The server answered with HTTP status ${response.statusCode}.`,
    {
      hint: 'Check that the address is that of a Chaperone proxy, and of this release or a later one.',
    },
  );
}

export function clientOver(transport: Transport): Client {
  async function send(method: string, path: string, body?: unknown): Promise<IncomingMessage> {
    const socket = await transport.dial();
    const headers = { host: transport.host, connection: 'close', ...transport.headers() };
    const content = body === undefined ? {} : { 'content-type': 'application/json' };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const call = request(
        { method, path, headers: { ...headers, ...content }, createConnection: () => socket },
        resolve,
      );
      const timer = setTimeout(() => call.destroy(new Error('no answer')), ANSWER_TIMEOUT_MS).unref();
      call.on('error', (error) => reject(lost(error))).once('response', () => clearTimeout(timer));
      call.end(body === undefined ? undefined : JSON.stringify(body));
    });
    if ((response.statusCode ?? 500) >= 300) throw await refusalIn(response);
    return response;
  }

  async function call<T>(method: string, path: string, body?: unknown): Promise<T> {
    const response = await send(method, path, body);
    return (await json(response).catch((error: unknown) => Promise.reject(lost(error)))) as T;
  }

  return {
    get: (path, query) => call('GET', withQuery(path, query)),
    post: (path, body = {}) => call('POST', path, body),
    put: (path, body = {}) => call('PUT', path, body),
    delete: (path, query) => call('DELETE', withQuery(path, query)),
    stream: (path, query, body) => send(body === undefined ? 'GET' : 'POST', withQuery(path, query), body),
    async socket(path, query) {
      const [{ WebSocket }, stream] = await Promise.all([import('ws'), transport.dial()]);
      const socket = new WebSocket(`ws://${transport.host}${withQuery(path, query)}`, {
        headers: transport.headers(),
        createConnection: () => stream,
        handshakeTimeout: ANSWER_TIMEOUT_MS,
        perMessageDeflate: false,
      });
      return new Promise((resolve, reject) => {
        socket.on('error', (error) => reject(lost(error)));
        socket.once('unexpected-response', (_request, response) => {
          void refusalIn(response)
            .then(reject)
            .finally(() => stream.destroy());
        });
        socket.once('open', () => {
          socket.pause();
          resolve(socket);
        });
      });
    },
  };
}

async function dialAdminSocket(dataDir: string): Promise<Socket> {
  try {
    const socket = createConnection(adminSocketPath(dataDir));
    await once(socket, 'connect');
    return socket;
  } catch (error) {
    if (error instanceof Refusal) throw error;
    if ((error as NodeJS.ErrnoException).code === 'EACCES')
      throw new Refusal(
        'denied',
        'not_data_dir_owner',
        `Only the owner of ${dataDir} may administer the server on it.`,
        {
          hint: 'Run this as that user, or leave out --data-dir to act as the logged-in user.',
        },
      );
    throw new Refusal('unavailable', 'server_not_running', `No server is running on ${dataDir}.`, {
      hint: 'Start one with "chaperone serve --data-dir DIR", or check the folder\'s name.',
    });
  }
}

/** Acts as the user of a client home. Its files are read at each call, so a renewed login applies at once. */
export function userClient(home: Home): Client {
  const { proxy } = home.profile;
  return clientOver({
    host: proxy,
    dial: () => dialProxy({ proxy, protocol: ALPN.api, ca: home.read('tlsAuthorities') }),
    headers() {
      const holder = { cert: home.read('tlsCertificate'), key: home.read('tlsKey') };
      return { authorization: `Bearer ${createToken(holder, Date.now() + TOKEN_TTL_MS)}` };
    },
  });
}

/** With `dataDir`, the administrator of the server on that folder; otherwise the logged-in user. */
export function connect({ dataDir }: { dataDir?: string | undefined } = {}): Client {
  if (dataDir === undefined) return userClient(loggedInHome());
  return clientOver({ host: 'localhost', dial: () => dialAdminSocket(dataDir), headers: () => ({}) });
}
