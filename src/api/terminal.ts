import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { requestAccess } from '../../proxy/ssh/front-end.js';
import { type OpenTerminal, openTerminal, type TerminalStream } from '../../proxy/ssh/terminal.js';
import type { SshProxy } from '../../proxy/ssh/visit.js';
import type { Routes } from './routes.js';
import {
  MAX_TERMINAL_MESSAGE_BYTES,
  TERMINAL_PATH,
  type TerminalServerMessage,
  terminalClientMessage,
  terminalQuery,
} from './schemas/terminal.js';

/** Keeps load balancers from dropping a quiet terminal, and makes TCP notice a browser that has vanished. */
const PING_MS = 30_000;
const UNSUPPORTED_DATA = 1003;

function send(socket: WebSocket, message: TerminalServerMessage): void {
  socket.send(JSON.stringify(message));
}

function streamOf(socket: WebSocket, transport: Duplex): TerminalStream {
  return {
    write(data) {
      if (data.length > 0) socket.send(data);
      return !transport.writableNeedDrain;
    },
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    finish(exit) {
      send(socket, { type: 'exit', status: exit?.status, signal: exit?.signal });
      socket.resume();
      socket.close();
    },
  };
}

function obey(terminal: OpenTerminal, socket: WebSocket, text: string): void {
  try {
    terminal.resize(terminalClientMessage.parse(JSON.parse(text)));
  } catch {
    socket.close(UNSUPPORTED_DATA, 'unknown message');
    terminal.hangUp();
  }
}

export function registerTerminal(routes: Routes, proxy: SshProxy): void {
  routes.socket(
    {
      path: TERMINAL_PATH,
      summary: 'Open a terminal on a node.',
      auth: 'user',
      query: terminalQuery,
      maxMessageBytes: MAX_TERMINAL_MESSAGE_BYTES,
    },
    async (socket, { caller, client, query, signal, transport }) => {
      const { login, node, ...request } = query;
      const showLink = async (link: string): Promise<void> => send(socket, { type: 'mfa', link });
      const permit = await requestAccess(proxy, { identity: caller.identity, client, login, node, signal, showLink });
      if (signal.aborted) permit.release();
      signal.throwIfAborted();

      socket.pause();
      const terminal = openTerminal(proxy, permit, request, streamOf(socket, transport));
      send(socket, { type: 'session', id: terminal.id });
      const stopPinging = proxy.clock.every(PING_MS, () => socket.ping());
      transport.on('drain', terminal.drained);
      // The sign-in can end while the permit is still good, as when the person signs out.
      signal.addEventListener('abort', () => terminal.hangUp(transport.destroyed ? undefined : signal.reason));
      socket.on('message', (data: Buffer, binary) =>
        binary ? terminal.input(data) : obey(terminal, socket, `${data}`),
      );
      socket.once('close', () => {
        stopPinging();
        terminal.hangUp();
      });
    },
  );
}
