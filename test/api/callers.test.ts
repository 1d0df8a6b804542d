import { expect, test } from 'vitest';
import { clientOf } from '../../src/api/callers.js';

test.each([
  ['10.0.0.1', '198.51.100.9, 192.0.2.7, 10.0.0.2', '192.0.2.7'],
  ['10.0.0.1', '192.0.2.7:40000', '192.0.2.7'],
  ['10.0.0.1', '2001:DB8::1', '2001:db8::1'],
  ['10.0.0.1', '[2001:db8::1]:40000', '2001:db8::1'],
  ['10.0.0.1', '192.0.2.7, unknown', '10.0.0.1'],
  ['198.51.100.9', '192.0.2.7', '198.51.100.9'],
])('from %s, X-Forwarded-For: %s names %s', (ip, header, expected) => {
  const request = { headers: { 'x-forwarded-for': header } };
  const entrance = { kind: 'network', connection: { client: { ip, port: 1 }, carried: false } };
  const checks = { isForwarder: (hop: string) => hop.startsWith('10.') };
  expect(clientOf(request as never, entrance as never, checks as never).ip).toBe(expected);
});
