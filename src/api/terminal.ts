import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { requestAccess } from '../../proxy/ssh/front-end.js';
import { type OpenTerminal, openTerminal, type TerminalStream } from '../../proxy/ssh/terminal.js';
import type { SshProxy } from '../../proxy/ssh/visit.js';
import type { Routes } from './routes.js';
import {
  MAX_TERMINAL_MESSAGE_BYTES,
  TERMINAL_PATH,
  type TerminalClientMessage,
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

function readMessage(text: string): TerminalClientMessage | undefined {
  try {
    return terminalClientMessage.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

function serve(socket: WebSocket, transport: Duplex, open: (stream: TerminalStream) => OpenTerminal): OpenTerminal {
  let held = false;
  const flows = (): boolean => !held && !transport.writableNeedDrain;
  const terminal = open({
    write(data) {
      if (data.length > 0) socket.send(data);
      return flows();
    },
    finish(exit) {
      send(socket, { type: 'exit', status: exit?.status, signal: exit?.signal });
      socket.close();
    },
  });

  function goOn(): void {
    if (flows()) terminal.drained();
  }

  function obey(message: TerminalClientMessage | undefined): void {
    if (!message) {
      socket.close(UNSUPPORTED_DATA, 'unknown message');
      terminal.hangUp();
    } else if (message.type === 'resize') {
      terminal.resize(message);
    } else {
      held = message.hold;
      goOn();
    }
  }

  transport.on('drain', goOn);
  socket.on('message', (data: Buffer, binary) => (binary ? terminal.input(data) : obey(readMessage(`${data}`))));
  send(socket, { type: 'session', id: terminal.id });
  return terminal;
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

      const terminal = serve(socket, transport, (stream) => openTerminal(proxy, permit, request, stream));
      const stopPinging = proxy.clock.every(PING_MS, () => socket.ping());
      // The sign-in can end while the permit is still good, as when the person signs out.
      signal.addEventListener('abort', () => terminal.hangUp(transport.destroyed ? undefined : signal.reason));
      socket.once('close', () => {
        stopPinging();
        terminal.hangUp();
      });
    },
  );
}
