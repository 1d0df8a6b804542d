import { BlockList, isIP, isIPv6, SocketAddress } from 'node:net';

/** One spelling for each address, so that they compare as text. An IPv4 address mapped into IPv6 becomes plain. */
export function canonicalIp(ip: string): string {
  if (!isIPv6(ip)) return ip;
  const { address } = new SocketAddress({ address: ip.replace(/%.*/, ''), family: 'ipv6' });
  return /^::ffff:\d+\./.test(address) ? address.slice('::ffff:'.length) : address;
}

/** Who a limit counts against. One IPv6 subscriber holds a whole /64, so that is one source. */
export function sourceOf(ip: string): string {
  if (!isIPv6(ip)) return ip;
  const [head = [], tail = []] = ip.split('::').map((half) => (half ? half.split(':') : []));
  const zeros = Array<string>(8 - head.length - tail.length).fill('0');
  return [...head, ...zeros, ...tail].slice(0, 4).join(':');
}

export interface Network {
  address: string;
  prefix: number;
}

/** Reads `10.0.0.0/8`, `fd00::/8` or a single address. */
export function parseNetwork(text: string): Network | undefined {
  const [, address = '', bits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  if (!isIP(address)) return undefined;
  const longest = isIPv6(address) ? 128 : 32;
  const prefix = bits === undefined ? longest : Number(bits);
  return prefix <= longest ? { address, prefix } : undefined;
}

export function networkMatcher(networks: readonly Network[]): (ip: string) => boolean {
  if (networks.length === 0) return () => false;
  const family = (ip: string): 'ipv4' | 'ipv6' => (isIPv6(ip) ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const { address, prefix } of networks) list.addSubnet(address, prefix, family(address));
  return (ip) => list.check(ip, family(ip));
}
