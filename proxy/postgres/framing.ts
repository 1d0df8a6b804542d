import { createHash, type Hash } from 'node:crypto';
import { CLIENT, HEADER_BYTES, protocolViolation } from './messages.js';

/** Postgres's own limit. */
const MAX_MESSAGE_BYTES = 2 ** 30;

const EMPTY = Buffer.alloc(0);

export interface Frame {
  type: number;
  /** The start of the body, or all of it. It may be a view of the chunk, so copy what must be kept. */
  body: Buffer;
  /** Of the whole body. */
  length: number;
  /** Of the whole body, when `body` is only its start. For a Query it is of the text, without the closing NUL. */
  sha256: string | undefined;
}

/** Type byte → how many bytes of the body to keep. A type that is not listed is passed over unseen. */
export function keeping(limits: readonly (readonly [types: readonly number[], bytes: number])[]): Int32Array {
  const table = new Int32Array(256).fill(-1);
  for (const [types, bytes] of limits) for (const type of types) table[type] = bytes;
  return table;
}

interface Gathering {
  type: number;
  length: number;
  kept: Buffer;
  filled: number;
  hash: Hash | undefined;
}

/**
 * Follows the messages in one direction of a connection, which may be cut anywhere. It never holds up or changes the
 * stream. A frame is reported during the `push` of its last byte, and so before the other side can act on it.
 */
export class Framer {
  /** Counts the payload of CopyData, which has the same type byte both ways. */
  copyBytes = 0;
  /** The start of a header that the last chunk cut. */
  #header: Buffer = EMPTY;
  /** What is still to come of the present body. */
  #left = 0;
  #gathering: Gathering | undefined;

  constructor(
    private readonly keep: Int32Array,
    private readonly onFrame: (frame: Frame) => void,
  ) {}

  get atBoundary(): boolean {
    return this.#left === 0 && this.#header.length === 0;
  }

  push(chunk: Buffer): void {
    let at = this.#header.length > 0 ? this.#completeHeader(chunk) : 0;
    if (this.#left > 0) at = this.#continueBody(chunk, at);
    while (at + HEADER_BYTES <= chunk.length) at = this.#begin(chunk, at);
    if (at < chunk.length) this.#header = Buffer.from(chunk.subarray(at));
  }

  #completeHeader(chunk: Buffer): number {
    const taken = Math.min(chunk.length, HEADER_BYTES - this.#header.length);
    const header = Buffer.concat([this.#header, chunk.subarray(0, taken)]);
    this.#header = header.length < HEADER_BYTES ? header : EMPTY;
    if (header.length === HEADER_BYTES) this.#begin(header, 0);
    return taken;
  }

  /** Gives where the next message starts, or the end of the chunk. */
  #begin(chunk: Buffer, at: number): number {
    const type = chunk[at] as number;
    const length = chunk.readInt32BE(at + 1) - 4;
    if (length < 0 || length > MAX_MESSAGE_BYTES) throw protocolViolation('a message has a bad length');
    const start = at + HEADER_BYTES;
    const end = start + length;
    const limit = this.keep[type] as number;
    if (limit < 0) {
      if (type === CLIENT.copyData) this.copyBytes += length;
      if (end <= chunk.length) return end;
    } else if (end <= chunk.length && (length <= limit || limit === 0)) {
      this.onFrame({ type, body: limit === 0 ? EMPTY : chunk.subarray(start, end), length, sha256: undefined });
      return end;
    } else {
      const hash = length > limit && limit > 0 ? createHash('sha256') : undefined;
      this.#gathering = { type, length, kept: Buffer.allocUnsafe(Math.min(length, limit)), filled: 0, hash };
    }
    this.#left = length;
    return this.#continueBody(chunk, start);
  }

  #continueBody(chunk: Buffer, at: number): number {
    const end = Math.min(chunk.length, at + this.#left);
    this.#left -= end - at;
    const gathering = this.#gathering;
    if (!gathering) return end;
    gathering.filled += chunk.copy(gathering.kept, gathering.filled, at, end);
    const closesQuery = this.#left === 0 && gathering.type === CLIENT.query;
    gathering.hash?.update(chunk.subarray(at, closesQuery ? end - 1 : end));
    if (this.#left === 0) {
      const { type, kept, length, hash } = gathering;
      this.#gathering = undefined;
      this.onFrame({ type, body: kept, length, sha256: hash?.digest('hex') });
    }
    return end;
  }
}
