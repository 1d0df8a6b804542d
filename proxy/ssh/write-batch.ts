import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** Four full packets: few system calls, and still inside the processor's cache. */
const SLAB_BYTES = 132 * 1024;
/** Less than this is copied out, so that a slow socket cannot tie up a slab for a few bytes. */
const SMALL_BYTES = 16 * 1024;
const MAX_SPARE_SLABS = 32;

/** Shared by all connections, since an idle one holds none. Reuse spares an allocation for every packet. */
const spareSlabs: Buffer[] = [];

function recycle(slab: Buffer): void {
  if (spareSlabs.length < MAX_SPARE_SLABS) spareSlabs.push(slab);
}

/** Gathers a connection's packets into one write, which goes out when it is full or the event loop has read all it can. */
export class WriteBatch {
  private slab: Buffer | undefined;
  private used = 0;
  private reserved: Buffer | undefined;
  private scheduled = false;

  constructor(private readonly socket: Duplex) {}

  /** Room to build a packet in, where `add` needs no copy. It must be the next thing added. */
  reserve(length: number): Buffer {
    if (length > SLAB_BYTES) return Buffer.allocUnsafe(length);
    if (this.used + length > SLAB_BYTES) this.flush();
    this.slab ??= spareSlabs.pop() ?? Buffer.allocUnsafeSlow(SLAB_BYTES);
    this.reserved = this.slab.subarray(this.used, this.used + length);
    return this.reserved;
  }

  add(bytes: Buffer): void {
    if (bytes.length > SLAB_BYTES) {
      this.flush();
      this.write(bytes);
      return;
    }
    if (bytes !== this.reserved) this.reserve(bytes.length).set(bytes);
    this.reserved = undefined;
    this.used += bytes.length;
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(this.flushScheduled);
  }

  flush(): void {
    const { slab, used } = this;
    if (!slab) return;
    this.slab = undefined;
    this.used = 0;
    // Only a real socket is known to be done with the bytes when it calls back.
    if (used >= SMALL_BYTES && this.socket instanceof Socket) {
      this.write(slab.subarray(0, used), (error) => error ?? recycle(slab));
    } else {
      const copy = Buffer.allocUnsafe(used);
      slab.copy(copy);
      recycle(slab);
      this.write(copy);
    }
  }

  private write(bytes: Buffer, done?: (error?: Error | null) => void): void {
    if (this.socket.writable) this.socket.write(bytes, done);
  }

  private readonly flushScheduled = (): void => {
    this.scheduled = false;
    this.flush();
  };
}
