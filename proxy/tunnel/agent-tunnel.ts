// An agent dials out, and HTTP/2 then runs over that connection in reverse: the proxy calls and the agent answers.
// That gives many streams on one connection, each with its own flow control, and a ping to find a dead link.
import { once } from 'node:events';
import { connect, constants, createServer, type Http2Session, type Http2Stream } from 'node:http2';
import { Duplex } from 'node:stream';
import { type Clock, withDeadline } from '../../session/clock.js';
import { acceptCall, type CallHandler, startCall } from './calls.js';

const PING_INTERVAL_MS = 5000;
const PING_TIMEOUT_MS = 10_000;
/** Fills a 100 Mbit/s link with 80 ms of delay. It is also all that a stalled stream can hold. */
const STREAM_WINDOW_BYTES = 1024 * 1024;
const CONNECTION_WINDOW_BYTES = 16 * 1024 * 1024;
export const MAX_TUNNEL_STREAMS = 4096;
/** Longer than an agent takes to prepare an account and dial. */
export const AGENT_ANSWER_TIMEOUT_MS = 30_000;

const SESSION_OPTIONS = {
  // In MiB. Node's default of 10 would refuse new streams once a few were stalled.
  maxSessionMemory: 1024,
  settings: {
    enablePush: false,
    initialWindowSize: STREAM_WINDOW_BYTES,
    maxConcurrentStreams: MAX_TUNNEL_STREAMS,
    maxFrameSize: 65_536,
  },
};

export interface AgentTunnel {
  /** Resolves to a paused stream once the agent has accepted. Rejects with its Refusal if it has not. */
  call(service: string, header: unknown): Promise<Duplex>;
  closed: Promise<void>;
  close(): void;
}

function keepAlive(session: Http2Session, socket: Duplex, clock: Clock): void {
  let heard = clock.now();
  const stop = clock.every(PING_INTERVAL_MS, () => {
    if (clock.now() - heard > PING_INTERVAL_MS + PING_TIMEOUT_MS) return void socket.destroy();
    if (session.destroyed) return;
    session.ping((error) => {
      if (!error) heard = clock.now();
    });
  });
  session.on('error', () => socket.destroy()).once('close', () => socket.destroy());
  socket.once('close', () => {
    stop();
    session.destroy();
  });
  if (session.connecting) session.once('connect', () => session.setLocalWindowSize(CONNECTION_WINDOW_BYTES));
  else session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
}

/** Makes a stream behave as a socket does: one side's end closes both, and destroying it tells the other side. */
function asSocket(stream: Http2Stream): Duplex {
  const socket = new Duplex({
    allowHalfOpen: false,
    read: () => void stream.resume(),
    write(chunk: Buffer, _encoding, done) {
      // A failed write would take with it what the other side sent before it closed.
      if (stream.closed) done();
      else stream.write(chunk, () => done());
    },
    final(done) {
      if (stream.writableEnded) done();
      else stream.end(() => done());
    },
    destroy(error, done) {
      // A cancel makes the other side drop what it has not read yet.
      if (!stream.closed) stream.close(socket.writableFinished ? constants.NGHTTP2_NO_ERROR : constants.NGHTTP2_CANCEL);
      stream.resume();
      done(error);
    },
  });
  stream.on('data', (chunk: Buffer) => socket.destroyed || socket.push(chunk) || stream.pause());
  stream.on('end', () => socket.push(null));
  stream.on('error', (error) => socket.destroy(error));
  stream.on('close', () => {
    if (stream.rstCode || !stream.readableEnded) socket.destroy();
  });
  return socket.on('error', () => {});
}

/** The proxy's end. */
export function openTunnel(socket: Duplex, clock: Clock): AgentTunnel {
  const session = connect('http://agent', { ...SESSION_OPTIONS, createConnection: () => socket });
  keepAlive(session, socket, clock);
  return {
    closed: new Promise((resolve) => socket.once('close', () => resolve())),
    close: () => void socket.destroy(),
    async call(service, header) {
      const stream = asSocket(session.request({ ':method': 'POST', ':path': '/' }));
      try {
        await withDeadline(
          clock,
          AGENT_ANSWER_TIMEOUT_MS,
          startCall(stream, service, header),
          () => new Error('no answer'),
        );
        return stream;
      } catch (error) {
        stream.destroy();
        throw error;
      }
    },
  };
}

/** The agent's end. Resolves when the connection is lost. */
export async function answerTunnel(socket: Duplex, handler: CallHandler, clock: Clock): Promise<void> {
  const server = createServer(SESSION_OPTIONS);
  server.on('session', (session) => keepAlive(session, socket, clock));
  server.on('stream', (stream) => {
    const call = asSocket(stream);
    if (stream.closed || stream.destroyed) return;
    stream.respond({ ':status': 200 });
    acceptCall(call, handler).catch(() => {});
  });
  const closed = once(socket, 'close').catch(() => {});
  server.emit('connection', socket);
  await closed;
}
