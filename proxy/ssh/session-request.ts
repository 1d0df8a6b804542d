import type { TerminalSize } from '../../session/live-session.js';
import { encode, WireError, WireReader } from './wire.js';

/** What a terminal is taken to be when its client has none (`ssh -tt` in a script) and sends zeros. */
const DEFAULT_SIZE: TerminalSize = { cols: 80, rows: 24 };
/** A pty's own limit. */
const MAX_CELLS = 65_535;
const MAX_TERM_LENGTH = 256;

export interface ChannelRequest {
  name: string;
  body: Buffer;
}

export interface Terminal extends TerminalSize {
  term: string;
}

export type Program = { kind: 'shell' } | { kind: 'exec' | 'subsystem'; text: string };

/** Everything that a client asked for in one session, up to the start of its program. */
export interface SessionRequest {
  program: Program;
  terminal: Terminal | undefined;
  /** The requests for the target, as the client sent them and in its order. The last starts the program. */
  requests: readonly ChannelRequest[];
  /** The variables among them, for watchers. */
  environment: Readonly<Record<string, string>>;
  reason: string | undefined;
  /** Names, separated by commas. */
  invite: string | undefined;
}

/** How the program ended: the request that tells the client, and the same for the audit log and the browser. */
export interface Exit extends ChannelRequest {
  status?: number;
  signal?: string;
}

/** OpenSSH drops a final NUL, and would then act on other text than we had checked and shown. */
export function readPlainText(reader: WireReader): string {
  const text = reader.text();
  if (text.includes('\0')) throw new WireError('a NUL in a name or a command');
  return text;
}

export function readSize(reader: WireReader): TerminalSize {
  const [cols, rows] = [reader.uint32(), reader.uint32()];
  return { cols: Math.min(cols, MAX_CELLS) || DEFAULT_SIZE.cols, rows: Math.min(rows, MAX_CELLS) || DEFAULT_SIZE.rows };
}

export function readTerminal(body: Buffer): Terminal {
  const reader = new WireReader(body);
  const term = readPlainText(reader);
  if (term.length > MAX_TERM_LENGTH) throw new WireError('the terminal type is too long');
  return { term, ...readSize(reader) };
}

export function readProgram({ name, body }: ChannelRequest): Program | undefined {
  if (name === 'shell') return { kind: name };
  if (name === 'exec' || name === 'subsystem') return { kind: name, text: readPlainText(new WireReader(body)) };
  return undefined;
}

export function readExit({ name, body }: ChannelRequest): Exit | undefined {
  if (name === 'exit-status') return { name, body, status: new WireReader(body).uint32() };
  if (name === 'exit-signal') return { name, body, signal: new WireReader(body).text() };
  return undefined;
}

export function exitStatus(status: number): Exit {
  return { name: 'exit-status', body: encode(status), status };
}
