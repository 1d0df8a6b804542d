import type { TerminalSize } from '../../session/live-session.js';
import type { Refusal } from '../../session/refusal.js';
import type { SshPermit } from '../target.js';
import { Bridge } from './bridge.js';
import { NO_BYTES } from './messages.js';
import type { Exit, SessionRequest } from './session-request.js';
import { type SshProxy, Visit } from './visit.js';
import { encode } from './wire.js';

const TERM = 'xterm-256color';
/** The terminal mode IUTF8 (RFC 8160) turned on, so that erasing takes back a whole character; then the end mark. */
const MODES = Buffer.from([42, 0, 0, 0, 1, 0]);

/** The person's side of a terminal that has no SSH client. */
export interface TerminalStream {
  /** After false, nothing more is written until `drained` is called. */
  write(data: Buffer): boolean;
  /** While paused, `input` must not be called. It starts paused. */
  pause(): void;
  resume(): void;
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

/** A shell on the permit's node, through the same gate, recording and limits as `ssh`. It takes over the permit. */
export function openTerminal(
  proxy: SshProxy,
  permit: SshPermit,
  { cols, rows, reason, invite }: TerminalRequest,
  stream: TerminalStream,
): OpenTerminal {
  const visit = new Visit(proxy, permit, { ended() {} });
  const request: SessionRequest = {
    program: { kind: 'shell' },
    terminal: { term: TERM, cols, rows },
    requests: [
      { name: 'pty-req', body: encode(TERM, cols, rows, 0, 0, MODES) },
      { name: 'shell', body: NO_BYTES },
    ],
    environment: {},
    reason,
    invite,
  };
  const bridge = new Bridge(visit, request, {
    write: (data) => stream.write(data),
    pause: () => stream.pause(),
    resume: () => stream.resume(),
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
    input: (data) => bridge.fromOwner(data),
    resize: (size) => bridge.resize(size, encode(size.cols, size.rows, 0, 0)),
    drained: () => bridge.ownerDrained(),
    hangUp: (why) => visit.end(why),
  };
}
