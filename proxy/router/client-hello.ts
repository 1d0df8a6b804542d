import { Malformed } from './malformed.js';

export interface ClientHello {
  /** In the client's order of preference. */
  protocols: string[];
}

/** A hello with post-quantum key shares and a session ticket is about 3 KiB. Record headers count too. */
export const MAX_HELLO_BYTES = 20 * 1024;
/** Some clients split a hello over a few records. Each arriving byte costs a walk over them all. */
const MAX_HELLO_RECORDS = 64;

export const HANDSHAKE_RECORD = 22;
const RECORD_HEADER_BYTES = 5;
const CLIENT_HELLO = 1;
const ALPN_EXTENSION = 16;
const VERSION_AND_RANDOM_BYTES = 34;

function reader(bytes: Buffer): { done(): boolean; take(length: number): Buffer; vector(lengthBytes: 1 | 2): Buffer } {
  let offset = 0;
  const take = (length: number): Buffer => {
    if (offset + length > bytes.length) throw new Malformed('a field of the TLS hello overruns it');
    offset += length;
    return bytes.subarray(offset - length, offset);
  };
  return {
    done: () => offset === bytes.length,
    take,
    vector: (lengthBytes) => take(take(lengthBytes).readUIntBE(0, lengthBytes)),
  };
}

/** Joins records until they hold the first handshake message, and gives its body (RFC 8446, section 5.1). */
function helloBody(bytes: Buffer): Buffer | undefined {
  const fragments: Buffer[] = [];
  let offset = 0;
  let gathered = 0;
  while (bytes.length >= offset + RECORD_HEADER_BYTES) {
    const length = bytes.readUInt16BE(offset + 3);
    if (bytes[offset] !== HANDSHAKE_RECORD || bytes[offset + 1] !== 3 || length === 0)
      throw new Malformed('not a TLS handshake record');
    offset += RECORD_HEADER_BYTES + length;
    if (offset > MAX_HELLO_BYTES || fragments.length === MAX_HELLO_RECORDS)
      throw new Malformed('the TLS hello is too long');
    if (bytes.length < offset) return undefined;
    fragments.push(bytes.subarray(offset - length, offset));
    gathered += length;
    if (gathered < 4) continue;
    const header = Buffer.concat(fragments, 4);
    if (header[0] !== CLIENT_HELLO) throw new Malformed('not a TLS hello');
    const end = 4 + header.readUIntBE(1, 3);
    if (gathered >= end) return Buffer.concat(fragments).subarray(4, end);
  }
  return undefined;
}

/** Undefined until the whole hello has arrived. */
export function parseClientHello(bytes: Buffer): ClientHello | undefined {
  const body = helloBody(bytes);
  if (!body) return undefined;
  const hello = reader(body);
  hello.take(VERSION_AND_RANDOM_BYTES);
  hello.vector(1); // session id
  hello.vector(2); // cipher suites
  hello.vector(1); // compression methods
  const protocols: string[] = [];
  const extensions = reader(hello.done() ? Buffer.alloc(0) : hello.vector(2));
  while (!extensions.done()) {
    const type = extensions.take(2).readUInt16BE(0);
    const data = extensions.vector(2);
    if (type !== ALPN_EXTENSION) continue;
    const names = reader(reader(data).vector(2));
    while (!names.done()) protocols.push(names.vector(1).toString('latin1'));
  }
  return { protocols };
}
