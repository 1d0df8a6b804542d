import type { Parsed } from '../read-prefix.js';
import { NODE_LINE_PREFIX } from './node-line.js';
import { WireError } from './wire.js';

/** RFC 4253 allows 255 bytes for the version line, and lets a server send other lines before it. */
const MAX_GREETING_BYTES = 8192;

export interface Greeting {
  /** The peer's version line, without its ending. */
  version: string;
  earlierLines: string[];
}

export function parseGreeting(bytes: Buffer): Parsed<Greeting> {
  const lines = bytes.toString('latin1', 0, MAX_GREETING_BYTES).split('\n').slice(0, -1);
  const index = lines.findIndex((line) => line.startsWith('SSH-'));
  if (index < 0) {
    if (bytes.length >= MAX_GREETING_BYTES) throw new WireError('the peer sent no SSH version line');
    return undefined;
  }
  const read = lines.slice(0, index + 1);
  const earlierLines = read.map((line) => line.replace(/\r$/, ''));
  const version = earlierLines.pop() ?? '';
  return { value: { version, earlierLines }, length: read.join('\n').length + 1 };
}

/** The node that a client's greeting names, if it does. */
export function nodeOfGreeting({ earlierLines }: Greeting): string | undefined {
  const [line, ...more] = earlierLines;
  if (line === undefined) return undefined;
  if (more.length > 0 || !line.startsWith(NODE_LINE_PREFIX)) throw new WireError('text before the SSH version line');
  return decodeURIComponent(line.slice(NODE_LINE_PREFIX.length));
}
