import { isUtf8 } from 'node:buffer';
import type { Frame } from './framing.js';
import { CLIENT, protocolViolation } from './messages.js';

export interface Parameter {
  /** Null for NULL. Shorter than `length` when the message was kept only in part. */
  bytes: Buffer | null;
  length: number;
  binary: boolean;
}

/** What a client asks the server to do. Buffers are views of the stream. */
export type Request =
  | { kind: 'query'; sql: Buffer }
  | { kind: 'parse'; statement: string; sql: Buffer; types: number[] }
  | { kind: 'bind'; portal: string; statement: string; parameters: Parameter[] }
  | { kind: 'execute'; portal: string }
  | { kind: 'close'; what: 'statement' | 'portal'; name: string }
  | { kind: 'function'; oid: number; parameters: Parameter[] };

/** The client's encoding may be any. Where it is not UTF-8, the bytes outside ASCII are shown, not guessed at. */
export function textOf(bytes: Buffer): string {
  const text = bytes.toString();
  if (!text.includes('\ufffd') || isUtf8(bytes)) return text;
  return bytes.toString('latin1').replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
}

/** At most `limit` bytes, not ending inside a UTF-8 character. */
export function startOf(bytes: Buffer, limit: number): Buffer {
  if (bytes.length <= limit) return bytes;
  let end = limit;
  while (end > limit - 3 && ((bytes[end] as number) & 0xc0) === 0x80) end--;
  return bytes.subarray(0, end);
}

/** Reads fields in order. Past the end of a frame that was kept only in part, everything reads as empty. */
class Fields {
  #at = 0;

  constructor(private readonly frame: Frame) {}

  get exhausted(): boolean {
    return this.frame.sha256 !== undefined && this.#at >= this.frame.body.length;
  }

  bytes(length: number): Buffer {
    const start = this.#at;
    this.#at += length;
    if (length < 0 || (this.#at > this.frame.body.length && this.frame.sha256 === undefined))
      throw protocolViolation('a message ends too soon');
    return this.frame.body.subarray(start, this.#at);
  }

  int(size: 2 | 4): number {
    const bytes = this.bytes(size);
    if (bytes.length < size) return 0;
    return size === 2 ? bytes.readUInt16BE() : bytes.readInt32BE();
  }

  string(): Buffer {
    const { body } = this.frame;
    const end = body.indexOf(0, this.#at);
    const text = this.bytes(Math.max(0, (end < 0 ? body.length : end) - this.#at));
    this.bytes(1);
    return text;
  }

  name(): string {
    return textOf(this.string());
  }

  list<T>(read: (index: number) => T): T[] {
    const items: T[] = [];
    for (let count = this.int(2); items.length < count && !this.exhausted; ) items.push(read(items.length));
    return items;
  }

  parameters(): Parameter[] {
    const formats = this.list(() => this.int(2));
    return this.list((index) => {
      const length = this.int(4);
      const binary = formats[formats.length === 1 ? 0 : index] === 1;
      return length === -1 ? { bytes: null, length: 0, binary } : { bytes: this.bytes(length), length, binary };
    });
  }
}

/** Undefined for a message that only steers the exchange, such as Sync. Throws for a malformed one. */
export function parseRequest(frame: Frame): Request | undefined {
  const fields = new Fields(frame);
  switch (frame.type) {
    case CLIENT.query:
      return { kind: 'query', sql: fields.string() };
    case CLIENT.parse:
      return { kind: 'parse', statement: fields.name(), sql: fields.string(), types: fields.list(() => fields.int(4)) };
    case CLIENT.bind:
      return { kind: 'bind', portal: fields.name(), statement: fields.name(), parameters: fields.parameters() };
    case CLIENT.execute:
      return { kind: 'execute', portal: fields.name() };
    case CLIENT.close:
      return { kind: 'close', what: fields.bytes(1).toString() === 'S' ? 'statement' : 'portal', name: fields.name() };
    case CLIENT.functionCall:
      return { kind: 'function', oid: fields.int(4) >>> 0, parameters: fields.parameters() };
    default:
      return undefined;
  }
}
