import { randomFillSync } from 'node:crypto';
import type { WriteBatch } from '../write-batch.js';
import { type Cipher, hasNativeCiphers, PAYLOAD_OFFSET } from './protocol.js';

/** No cipher that we offer has larger blocks, so a packet's layout depends only on its length modulo this. */
const BLOCK_BYTES = 16;

const noise = Buffer.allocUnsafeSlow(16 * 1024);
let noiseUsed = noise.length;

function pad(packet: Buffer, start: number, length: number): void {
  if (noiseUsed + length > noise.length) {
    randomFillSync(noise);
    noiseUsed = 0;
  }
  for (let index = 0; index < length; index++) packet[start + index] = noise[noiseUsed++] ?? 0;
}

/**
 * Gives packets laid out as the cipher's own `allocPacket` would, but inside the batch. That method allocates, and asks
 * OpenSSL for a few random bytes, for every packet, which costs about as much as encrypting it.
 */
export function packetAllocator(batch: WriteBatch): (cipher: Cipher, payloadLength: number) => Buffer {
  let known: Cipher | undefined;
  let layouts: { padding: number; overhead: number }[] = [];
  return (cipher, payloadLength) => {
    // Only the native ciphers encrypt in place.
    if (!hasNativeCiphers) return cipher.allocPacket(payloadLength);
    if (cipher !== known) layouts = [];
    known = cipher;
    const layout = layouts[payloadLength % BLOCK_BYTES];
    if (!layout) {
      const sample = cipher.allocPacket(payloadLength);
      layouts[payloadLength % BLOCK_BYTES] = { padding: sample.readUInt8(4), overhead: sample.length - payloadLength };
      return sample;
    }
    const packet = batch.reserve(payloadLength + layout.overhead);
    packet.writeUInt8(layout.padding, packet.writeUInt32BE(1 + payloadLength + layout.padding));
    pad(packet, PAYLOAD_OFFSET + payloadLength, layout.padding);
    return packet;
  };
}
