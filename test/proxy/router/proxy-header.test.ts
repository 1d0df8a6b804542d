import { isIP } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalIp, networkMatcher, parseNetwork, sourceOf } from '../../../proxy/router/addresses.js';
import { Malformed } from '../../../proxy/router/malformed.js';
import { parseProxyHeader } from '../../../proxy/router/proxy-header.js';
import { mutated, property } from '../../support/properties.js';

const v2 = (rest: string) => Buffer.from(`0d0a0d0a000d0a515549540a${rest.replaceAll(' ', '')}`, 'hex');
const v6 = `20010db8${'00'.repeat(11)}01`;
const headers = [
  ['v1 over IPv4', Buffer.from('PROXY TCP4 192.0.2.7 192.0.2.1 40000 443\r\n'), { ip: '192.0.2.7', port: 40000 }],
  ['v1 over IPv6', Buffer.from('PROXY TCP6 2001:DB8:0::1 ::1 1 443\r\n'), { ip: '2001:db8::1', port: 1 }],
  ['v1 with a mapped address', Buffer.from('PROXY TCP6 ::ffff:192.0.2.7 ::1 1 443\r\n'), { ip: '192.0.2.7', port: 1 }],
  ['v1 UNKNOWN', Buffer.from('PROXY UNKNOWN\r\n'), undefined],
  ['v2 over IPv4', v2('21 11 000c c0000207 c0000201 9c40 01bb'), { ip: '192.0.2.7', port: 40000 }],
  ['v2 with further fields', v2('21 11 0010 c0000207 c0000201 9c40 01bb 04000100'), { ip: '192.0.2.7', port: 40000 }],
  ['v2 over IPv6', v2(`21 21 0024 ${v6} ${v6} 0001 01bb`), { ip: '2001:db8::1', port: 1 }],
  ['v2 from a Unix socket', v2(`21 31 00d8 ${'00'.repeat(216)}`), undefined],
  ['v2 LOCAL', v2('20 00 0000'), undefined],
] as const;

test.each(headers)('%s is read whole, however it is cut, and what follows is left', (_name, bytes, value) => {
  for (let cut = 1; cut < bytes.length; cut++) expect(parseProxyHeader(bytes.subarray(0, cut))).toBeUndefined();
  expect(parseProxyHeader(Buffer.concat([bytes, Buffer.from('SSH-2.0\r\n')]))).toEqual({ value, length: bytes.length });
});

test('a connection without a header loses no byte', () => {
  expect(parseProxyHeader(Buffer.from('POST /'))).toEqual({ value: 'absent', length: 0 });
});

test.each([
  Buffer.from('PROXY TCP4 192.0.2.7 192.0.2.1 70000 443\r\n'),
  Buffer.from('PROXY TCP4 2001:db8::1 192.0.2.1 1 443\r\n'),
  Buffer.from('PROXY TCP4 192.0.2.07 192.0.2.1 1 443\r\n'),
  Buffer.from('PROXY UDP4 192.0.2.7 192.0.2.1 1 443\r\n'),
  Buffer.from('PROXY TCP4 192.0.2.7 192.0.2.1 1 443 more\r\n'),
  Buffer.from(`PROXY ${'x'.repeat(101)}`),
  v2('31 11 000c'),
  v2('21 11 ffff'),
  v2('21 11 0004 c0000207'),
  v2('21 13 000c c0000207 c0000201 9c40 01bb'),
])('malformed header %# is refused', (bytes) => {
  expect(() => parseProxyHeader(bytes)).toThrow(Malformed);
});

test('a damaged header gives a real address, no address, or the parser’s own error', () => {
  property(
    fc.property(mutated(headers.map(([, bytes]) => bytes)), (bytes) => {
      let parsed;
      try {
        parsed = parseProxyHeader(bytes);
      } catch (error) {
        expect(error).toBeInstanceOf(Malformed);
      }
      if (typeof parsed?.value === 'object') expect(isIP(parsed.value.ip)).toBeGreaterThan(0);
    }),
    3000,
  );
});

test('every IPv6 address has a source of four groups, shared by its /64', () => {
  expect(sourceOf('2001:db8::1')).toBe(sourceOf('2001:db8:0:0:ffff::2'));
  expect(sourceOf('2001:db8::1')).not.toBe(sourceOf('2001:db8:0:1::1'));
  property(fc.property(fc.ipV6(), (ip) => void expect(sourceOf(canonicalIp(ip)).split(/[:.]/)).toHaveLength(4)));
});

test('networks match what is inside them and nothing else', () => {
  const matches = networkMatcher(['10.0.0.0/8', 'fd00::/8', '192.0.2.7'].map((text) => parseNetwork(text)!));
  expect(['10.9.8.7', 'fd12::1', '192.0.2.7', '192.0.2.8', '11.0.0.1', '::1'].map(matches)).toEqual([
    true,
    true,
    true,
    false,
    false,
    false,
  ]);
  expect(['10.0.0.0/33', 'example.com', '10.0.0.0/', ''].map(parseNetwork)).toEqual(Array(4).fill(undefined));
});
