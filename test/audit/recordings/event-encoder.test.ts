import fc from 'fast-check';
import { expect, test } from 'vitest';
import { characterJoiner, eventEncoder } from '../../../src/audit/recordings/event-encoder.js';
import { property } from '../../support/properties.js';

test('any bytes, cut anywhere, are recorded as the text that decoding them whole gives', () => {
  const part = fc.oneof(
    fc.string({ unit: 'binary' }).map((text) => Buffer.from(text)),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  );
  property(
    fc.property(fc.array(part), fc.integer({ min: 1, max: 9 }), (parts, size) => {
      const bytes = Buffer.concat(parts);
      const [joiner, encoder] = [characterJoiner(), eventEncoder()];
      for (let at = 0; at < bytes.length; at += size) encoder.add(at, 'o', joiner.push(bytes.subarray(at, at + size)));
      encoder.add(bytes.length, 'o', joiner.rest());
      const lines = new TextDecoder('utf8', { fatal: true }).decode(encoder.take()).split('\n').slice(0, -1);
      expect(lines.map((line) => JSON.parse(line)[2]).join('')).toBe(bytes.toString());
    }),
  );
});
