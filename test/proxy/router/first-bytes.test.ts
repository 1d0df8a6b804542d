import { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseOpening } from '../../../proxy/router/first-bytes.js';
import { Malformed } from '../../../proxy/router/malformed.js';
import { mutated, property } from '../../support/properties.js';

function realHello(ALPNProtocols?: string[]): Promise<Buffer> {
  return new Promise((resolve) => {
    connect({ ALPNProtocols, socket: new Duplex({ read() {}, write: resolve }) });
  });
}

function inRecordsOf(size: number, hello: Buffer): Buffer {
  const records = [];
  for (let at = 5; at < hello.length; at += size) {
    const part = hello.subarray(at, at + size);
    records.push(Buffer.from([22, 3, 1, part.length >> 8, part.length & 255]), part);
  }
  return Buffer.concat(records);
}

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const hello = await realHello(['h2', 'postgresql']);
const cancel = hex('00000010 04d2162e 00000001 00000002');
const longCancel = hex(`0000002c 04d2162e 00000001 ${'ab'.repeat(32)}`);
const openings = [
  ['a TLS hello', hello, { kind: 'tls', hello: { protocols: ['h2', 'postgresql'] } }, 0],
  ['a hello without ALPN', await realHello(), { kind: 'tls', hello: { protocols: [] } }, 0],
  ['a hello in many records', inRecordsOf(40, hello), { kind: 'tls', hello: { protocols: ['h2', 'postgresql'] } }, 0],
  ['SSH', Buffer.from('SSH-'), { kind: 'ssh' }, 0],
  ['HTTP', Buffer.from('OPTIONS '), { kind: 'http' }, 0],
  ['an SSL request', hex('00000008 04d2162f'), { kind: 'postgres-ssl' }, 8],
  ['a GSS request', hex('00000008 04d21630'), { kind: 'postgres-gss' }, 8],
  ['a cancel request', cancel, { kind: 'postgres-cancel', message: cancel }, 16],
  ['a cancel request of protocol 3.2', longCancel, { kind: 'postgres-cancel', message: longCancel }, 44],
  ['a start-up without TLS', hex('00000009 00030000 00'), { kind: 'postgres-plain' }, 9],
] as const;

test.each(openings)('%s is recognised at its last byte, and not before', (_name, bytes, value, length) => {
  for (let cut = 1; cut < bytes.length; cut++) expect(parseOpening(bytes.subarray(0, cut))).toBeUndefined();
  expect(parseOpening(bytes)).toEqual({ value, length });
});

test.each([
  ['text', Buffer.from('hello\n')],
  ['a PROXY line', Buffer.from('PROXY TCP4 ')],
  ['a record longer than any hello', hex('160301ffff')],
  ['an empty record', hex('1603010000')],
  ['a hello in one-byte records', inRecordsOf(1, hello)],
  ['another handshake message', hex('1603010004 02000000')],
  ['a cancel key longer than 256 bytes', hex('0000010d 04d2162e')],
  ['a huge start-up', hex('00ffffff 00030000')],
  ['protocol 2', hex('00000128 00020000')],
])('%s is refused at once', (_name, bytes) => {
  expect(() => parseOpening(bytes)).toThrow(Malformed);
});

test('no bytes make the parser throw anything but its own error, or take more than there is', () => {
  const inputs = fc.oneof(
    mutated(openings.map(([, bytes]) => bytes)),
    fc.uint8Array({ minLength: 1 }).map(Buffer.from),
  );
  property(
    fc.property(inputs, (bytes) => {
      let parsed;
      try {
        parsed = parseOpening(bytes);
      } catch (error) {
        expect(error).toBeInstanceOf(Malformed);
      }
      expect(parsed?.length ?? 0).toBeLessThanOrEqual(bytes.length);
    }),
    3000,
  );
});
