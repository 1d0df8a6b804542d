import type { TerminalSize } from '../../session/live-session.js';
import { Refusal } from '../../session/refusal.js';
import type { SshPermit } from '../target.js';
import { Bridge } from './bridge.js';
import { DataQueue } from './data-queue.js';
import { NO_BYTES, STDOUT } from './messages.js';
import type { Exit, SessionRequest } from './session-request.js';
import { type SshProxy, Visit } from './visit.js';
import { encode } from './wire.js';

const TERM = 'xterm-256color';
/** The terminal mode IUTF8 (RFC 8160) turned on, so that erasing takes back a whole character; then the end mark. */
const MODES = Buffer.from([42, 0, 0, 0, 1, 0]);
/** A paste that the node has not yet read. The stream cannot be paused instead: it also brings word to resume output. */
const MAX_UNREAD_INPUT_BYTES = 8 * 1024 * 1024;

/** The person's side of a terminal that has no SSH client. */
export interface TerminalStream {
  /** After false, no more output is written until `drained` is called. */
  write(data: Buffer): boolean;
  /** Called once. Without an exit, the proxy ended the session and has written why. */
  finish(exit: Pick<Exit, 'status' | 'signal'> | undefined): void;
}

export interface OpenTerminal {
  id: string;
  input(data: Buffer): void;
  resize(size: TerminalSize): void;
  drained(): void;
  /** Without a reason, the person has gone. */
  hangUp(reason?: Refusal): void;
}

export interface TerminalRequest extends TerminalSize {
  reason?: string | undefined;
  invite?: string | undefined;
}

function shellRequest({ cols, rows, reason, invite }: TerminalRequest): SessionRequest {
  const requests = [
    { name: 'pty-req', body: encode(TERM, cols, rows, 0, 0, MODES) },
    { name: 'shell', body: NO_BYTES },
  ];
  return {
    program: { kind: 'shell' },
    terminal: { term: TERM, cols, rows },
    requests,
    environment: {},
    reason,
    invite,
  };
}

/** A shell on the permit's node, through the same gate, recording and limits as `ssh`. It takes over the permit. */
export function openTerminal(
  proxy: SshProxy,
  permit: SshPermit,
  request: TerminalRequest,
  stream: TerminalStream,
): OpenTerminal {
  const visit = new Visit(proxy, permit, {});
  const unread = new DataQueue();
  let unreadBytes = 0;
  let paused = true;

  function deliver(): void {
    while (!paused && !unread.empty) {
      const data = unread.take()?.data ?? NO_BYTES;
      unreadBytes -= data.length;
      bridge.fromOwner(data);
    }
  }

  function input(data: Buffer): void {
    if (!paused) {
      bridge.fromOwner(data);
    } else if (unreadBytes + data.length > MAX_UNREAD_INPUT_BYTES) {
      visit.expel(new Refusal('limit', 'input_unread', 'Over 8 MiB of input is waiting for the node to read it.'));
    } else {
      unread.push(data, STDOUT);
      unreadBytes += data.length;
    }
  }

  const bridge = new Bridge(visit, shellRequest(request), {
    write: (data) => stream.write(data),
    pause() {
      paused = true;
    },
    resume() {
      if (!paused) return;
      paused = false;
      deliver();
    },
    started() {},
    relay() {},
    end() {},
    finish(exit) {
      visit.end();
      stream.finish(exit);
    },
  });
  return {
    id: bridge.id,
    input,
    resize: (size) => bridge.resize(size, encode(size.cols, size.rows, 0, 0)),
    drained: () => bridge.ownerDrained(),
    hangUp: (why) => visit.end(why),
  };
}
