import type { ClientMessage, JoinMode, ServerMessage, SessionStatus } from '../../api/schemas/sessions.js';
import { peerKeys } from '../../cli/join/keys.js';
import { openSocket, route } from '../api.js';
import { type Check, checkFrom } from '../components/presence.js';
import type { Screen } from './screen.js';

const ACK_EVERY_BYTES = 32 * 1024;
const KEPT_NOTICES = 30;
/** The proxy pings every few seconds, and counts a participant as gone after 15. */
const SILENCE_MS = 20_000;
/** Any other error is about a presence check, whose prompt shows it. */
const DISCARDED_INPUT = ['input_unwatched', 'input_not_read', 'mode_forbids'];

export interface Ending {
  message: string;
  /** The session may be going on without this participant. */
  canRejoin: boolean;
}

export interface Watched {
  status?: SessionStatus;
  settings: [string, string][];
  check?: Check | undefined;
  /** The newest first. */
  notices: { id: number; time: number; text: string }[];
  ending?: Ending;
}

export interface Watch {
  socket: WebSocket;
  terminate(): void;
  leave(): void;
}

/** Joins a session, draws its output on `screen`, and reports everything else through `changed`. */
export function watchSession(id: string, mode: JoinMode, screen: Screen, changed: (state: Watched) => void): Watch {
  const socket = openSocket(route`/v1/sessions/${id}/join`, { mode });
  const { terminal } = screen;
  let state: Watched = { settings: [], notices: [] };
  let drawn = 0;
  let acknowledged = 0;
  let silence: ReturnType<typeof setTimeout> | undefined;

  function update(change: Partial<Watched>): void {
    if (state.ending) return;
    state = { ...state, ...change };
    changed(state);
  }
  function end(message: string, canRejoin: boolean): void {
    clearTimeout(silence);
    update({ ending: { message, canRejoin }, check: undefined });
    socket.close();
  }
  function send(message: ClientMessage): void {
    if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
  }
  function acknowledge(): void {
    acknowledged = drawn;
    send({ type: 'ack', bytes: drawn });
  }
  function draw(output: Uint8Array): void {
    terminal.write(output, () => {
      drawn += output.length;
      if (drawn - acknowledged >= ACK_EVERY_BYTES) acknowledge();
    });
  }
  function note(text: string): void {
    const notice = { id: (state.notices[0]?.id ?? 0) + 1, time: Date.now(), text };
    update({ notices: [notice, ...state.notices].slice(0, KEPT_NOTICES) });
  }

  function receive(message: ServerMessage): void {
    if (message.type === 'ping') acknowledge();
    else if (message.type === 'joined') update({ settings: message.settings });
    else if (message.type === 'status') update({ status: message.status });
    else if (message.type === 'presence') update({ check: checkFrom(message.presence) });
    else if (message.type === 'notice') note(message.text);
    else if (message.type === 'error' && DISCARDED_INPUT.includes(message.error.code)) note(message.error.message);
    else if (message.type === 'ended') end(message.message, message.removed);
    else if (message.type === 'refused') end(`${message.error.message} ${message.error.hint ?? ''}`, true);
    else if (message.type === 'resize') terminal.write('', () => screen.setSize(message.size));
    else if (message.type === 'screen') {
      if (message.skipped) note('You fell behind, and were skipped to the present screen.');
      terminal.write('', () => {
        terminal.reset();
        screen.setSize(message.size);
      });
    }
  }

  const lost = (): void => end('The connection to the proxy was lost.', true);
  const leave = (): void => end('You left the session.', true);
  socket.addEventListener('close', lost);
  socket.addEventListener('message', ({ data }: MessageEvent<string | ArrayBuffer>) => {
    clearTimeout(silence);
    silence = setTimeout(lost, SILENCE_MS);
    if (typeof data === 'string') receive(JSON.parse(data));
    else draw(new Uint8Array(data));
  });
  if (mode === 'peer') {
    const read = peerKeys();
    screen.onInput((bytes) => {
      const keys = read(bytes);
      if (keys.input.length > 0 && socket.readyState === WebSocket.OPEN) socket.send(Uint8Array.from(keys.input));
      if (keys.leave) leave();
    });
  }
  return { socket, leave, terminate: () => send({ type: 'terminate' }) };
}
