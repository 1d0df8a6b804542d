import { WireError } from '../wire.js';
import type { Decipher } from './protocol.js';

const LENGTH_BYTES = 4;
const BLOCK_BYTES = 16;
const TAG_BYTES = 16;
const MIN_PADDING_BYTES = 4;

interface NativeGcm extends Decipher {
  /** Decrypts in place, or throws. */
  _instance: { decrypt(packet: Buffer, length: number, tag: Buffer): void };
}

function isNativeGcm(decipher: Decipher): decipher is NativeGcm {
  return decipher.constructor.name === 'AESGCMDecipherBinding';
}

/**
 * Takes over finding the packets of a new AES-GCM decipher (RFC 5647); other ciphers are left alone. ssh2 stops at
 * 35,000 bytes, while OpenSSH sends a long command line in one packet of any size up to its own limit.
 */
export function allowLongPackets(decipher: Decipher, maxLength: () => number): void {
  if (!isNativeGcm(decipher)) return;
  const { _instance: native } = decipher;
  let length = 0;
  let lengthBytes = 0;
  /** A packet and its tag that began in an earlier chunk. */
  let partial: Buffer | undefined;
  let filled = 0;

  function open(sealed: Buffer): ReturnType<Decipher['_onPayload']> {
    const size = length;
    length = lengthBytes = filled = 0;
    partial = undefined;
    native.decrypt(sealed.subarray(0, size), size, sealed.subarray(size));
    decipher.inSeqno = (decipher.inSeqno + 1) >>> 0;
    const padding = sealed.readUInt8(0);
    if (padding < MIN_PADDING_BYTES || padding >= size) throw new WireError('a packet with bad padding');
    return decipher._onPayload(sealed.subarray(1, size - padding));
  }

  decipher.decrypt = (chunk, start, end) => {
    let offset = start;
    while (offset < end) {
      if (lengthBytes < LENGTH_BYTES) {
        length = length * 256 + chunk.readUInt8(offset++);
        const isBad = ++lengthBytes === LENGTH_BYTES && (!length || length > maxLength() || length % BLOCK_BYTES !== 0);
        if (isBad) throw new WireError(`a packet of ${length} bytes`);
        continue;
      }
      const wanted = length + TAG_BYTES;
      const piece = chunk.subarray(offset, Math.min(end, offset + wanted - filled));
      offset += piece.length;
      if (piece.length < wanted) {
        partial ??= Buffer.allocUnsafe(wanted);
        partial.set(piece, filled);
        filled += piece.length;
        if (filled < wanted) break;
      }
      const next = open(partial ?? piece);
      if (next !== undefined) return next === false ? offset : next;
    }
    return offset;
  };
}
