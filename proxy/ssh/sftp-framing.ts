import { WireError } from './wire.js';

/** OpenSSH's limit is 256 KiB; some other programs go higher. */
const MAX_PACKET_BYTES = 16 * 1024 * 1024;
/** The length, and the type. */
const HEADER_BYTES = 5;

/**
 * Finds the packets of an SFTP stream, however it is cut. Only the first `headBytes(type)` of each are kept, so file
 * contents pass by uncopied. `onPacket` gets the head from the type on, and the whole packet's length, as soon as the
 * head is complete, which is before the peer can act on the packet.
 */
export function sftpFramer(
  headBytes: (type: number) => number,
  onPacket: (head: Buffer, length: number) => void,
): (data: Buffer) => void {
  const header = Buffer.alloc(HEADER_BYTES);
  let filling: Buffer = header;
  let filled = 0;
  let skipping = 0;

  function advance(): void {
    const length = header.readUInt32BE(0);
    if (filling === header) {
      if (length < 1 || length > MAX_PACKET_BYTES) throw new WireError(`an SFTP packet of ${length} bytes`);
      const type = header.readUInt8(4);
      filling = Buffer.allocUnsafe(Math.min(length, headBytes(type)));
      filled = filling.writeUInt8(type);
      return;
    }
    const head = filling;
    skipping = length - head.length;
    filling = header;
    filled = 0;
    onPacket(head, length);
  }

  return (data) => {
    for (let offset = 0; offset < data.length; ) {
      const skipped = Math.min(skipping, data.length - offset);
      skipping -= skipped;
      offset += skipped;
      const copied = data.copy(filling, filled, offset);
      filled += copied;
      offset += copied;
      while (filled === filling.length) advance();
    }
  };
}
