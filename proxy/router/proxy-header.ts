import { isIPv4, isIPv6 } from 'node:net';
import type { Address } from '../../session/permit.js';
import type { Parsed } from '../read-prefix.js';
import { canonicalIp } from './addresses.js';
import { Malformed } from './malformed.js';

const V1_PREFIX = Buffer.from('PROXY ');
const V2_SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n', 'latin1');
/** The specification's longest line. */
const MAX_V1_BYTES = 107;
/** Addresses take 216 bytes at most; the rest is room for the fields that cloud balancers add. */
const MAX_V2_BYTES = 4096;
const V2_HEADER_BYTES = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
/** Unspecified, UDP and Unix sockets: valid, but with no address that a connection of ours could have. */
const V2_OTHER_FAMILIES = [0x00, 0x12, 0x22, 0x31, 0x32];
const V2_TCP4 = 0x11;
const V2_TCP6 = 0x21;

function beginsLike(bytes: Buffer, prefix: Buffer): boolean {
  const length = Math.min(bytes.length, prefix.length);
  return bytes.subarray(0, length).equals(prefix.subarray(0, length));
}

function isPort(text: string): boolean {
  return /^(0|[1-9]\d{0,4})$/.test(text) && Number(text) <= 65_535;
}

function parseV1(bytes: Buffer): Parsed<Address | undefined> {
  const end = bytes.subarray(0, MAX_V1_BYTES).indexOf('\r\n');
  if (end < 0) {
    if (bytes.length >= MAX_V1_BYTES) throw new Malformed('the PROXY line is too long');
    return undefined;
  }
  const length = end + 2;
  const [, family, from = '', to = '', fromPort = '', toPort = '', ...extra] = bytes
    .toString('latin1', 0, end)
    .split(' ');
  if (family === 'UNKNOWN') return { value: undefined, length };
  const isAddress = (text: string): boolean =>
    family === 'TCP4' ? isIPv4(text) : family === 'TCP6' && isIPv6(text) && !text.includes('%');
  if (extra.length > 0 || ![from, to].every(isAddress) || ![fromPort, toPort].every(isPort))
    throw new Malformed('the PROXY line is malformed');
  return { value: { ip: canonicalIp(from), port: Number(fromPort) }, length };
}

function parseV2(bytes: Buffer): Parsed<Address | undefined> {
  if (bytes.length < V2_HEADER_BYTES) return undefined;
  const [command, family] = [bytes.readUInt8(12), bytes.readUInt8(13)];
  const length = V2_HEADER_BYTES + bytes.readUInt16BE(14);
  if (command !== V2_LOCAL && command !== V2_PROXY) throw new Malformed('unknown PROXY version or command');
  if (length > MAX_V2_BYTES) throw new Malformed('the PROXY header is too long');
  if (bytes.length < length) return undefined;
  if (command === V2_LOCAL || V2_OTHER_FAMILIES.includes(family)) return { value: undefined, length };
  const body = bytes.subarray(V2_HEADER_BYTES, length);
  if (family === V2_TCP4 && body.length >= 12)
    return { value: { ip: body.subarray(0, 4).join('.'), port: body.readUInt16BE(8) }, length };
  if (family === V2_TCP6 && body.length >= 36) {
    const groups = Array.from({ length: 8 }, (_, index) => body.readUInt16BE(index * 2).toString(16));
    return { value: { ip: canonicalIp(groups.join(':')), port: body.readUInt16BE(32) }, length };
  }
  throw new Malformed('the PROXY header holds no TCP address');
}

/**
 * Reads a PROXY v1 or v2 header. The address is undefined when the balancer speaks for itself, as in a health check.
 * When there is no header, no byte is consumed.
 */
export function parseProxyHeader(bytes: Buffer): Parsed<Address | undefined | 'absent'> {
  if (beginsLike(bytes, V1_PREFIX)) return parseV1(bytes);
  if (beginsLike(bytes, V2_SIGNATURE)) return parseV2(bytes);
  return { value: 'absent', length: 0 };
}
