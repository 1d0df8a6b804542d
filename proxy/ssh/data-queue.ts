import type { Stream } from './messages.js';

/** Smaller pieces are copied together, so that a queue's memory follows its bytes however the peer cuts them. */
const SMALL_BYTES = 16 * 1024;

export interface Piece {
  data: Buffer;
  stream: Stream;
}

interface Entry extends Piece {
  /** The unused rest of the block that `data` lies in. */
  spare: number;
}

/** The waiting bytes of a channel's two streams, in the order in which they came. */
export class DataQueue {
  private entries: Entry[] = [];

  get empty(): boolean {
    return this.entries.length === 0;
  }

  push(data: Buffer, stream: Stream): void {
    if (data.length === 0) return;
    // Standard output and standard error have no order between them, and alternating must not defeat the copying.
    const last = this.entries.findLast((entry) => entry.stream === stream);
    if (last && data.length <= last.spare) {
      const grown = Buffer.from(last.data.buffer, last.data.byteOffset, last.data.length + data.length);
      grown.set(data, last.data.length);
      last.data = grown;
      last.spare -= data.length;
    } else if (data.length < SMALL_BYTES) {
      const block = Buffer.allocUnsafeSlow(SMALL_BYTES);
      block.set(data);
      this.entries.push({ data: block.subarray(0, data.length), stream, spare: SMALL_BYTES - data.length });
    } else {
      this.entries.push({ data, stream, spare: 0 });
    }
  }

  /** The first piece, or as much of it as `limit` allows. */
  take(limit = Infinity): Piece | undefined {
    const first = this.entries[0];
    if (!first || first.data.length <= limit) return this.entries.shift();
    const data = first.data.subarray(0, limit);
    first.data = first.data.subarray(limit);
    return { data, stream: first.stream };
  }

  clear(): void {
    this.entries = [];
  }
}
