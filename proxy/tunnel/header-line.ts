import type { Duplex } from 'node:stream';
import { readPrefix } from '../read-prefix.js';

export const MAX_HEADER_BYTES = 64 * 1024;

/** Streams between our own programs open with one line of JSON each way. */
export function writeHeader(stream: Duplex, header: unknown): void {
  stream.write(`${JSON.stringify(header)}\n`);
}

/** Leaves the stream paused after the line. The caller owns the deadline. */
export function readHeader(stream: Duplex): Promise<unknown> {
  return readPrefix(stream, (bytes) => {
    const end = bytes.subarray(0, MAX_HEADER_BYTES).indexOf('\n');
    if (end >= 0) return { value: JSON.parse(bytes.toString('utf8', 0, end)) as unknown, length: end + 1 };
    if (bytes.length >= MAX_HEADER_BYTES) throw new Error('the header line is too long');
    return undefined;
  });
}
