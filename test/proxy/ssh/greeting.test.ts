import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nodeOfGreeting, parseGreeting } from '../../../proxy/ssh/greeting.js';
import { nodeLine } from '../../../proxy/ssh/node-line.js';
import { property } from '../../support/properties.js';

test('any node name survives its line, and the greeting is complete only with its last byte', () => {
  property(
    fc.property(fc.string({ unit: 'grapheme' }), fc.uint8Array(), (node, rest) => {
      const greeting = Buffer.from(`${nodeLine(node)}SSH-2.0-x\r\n`);
      const parsed = parseGreeting(Buffer.concat([greeting, rest]))!;
      expect([nodeOfGreeting(parsed.value), parsed.value.version, parsed.length]).toEqual([
        node,
        'SSH-2.0-x',
        greeting.length,
      ]);
      expect(parseGreeting(greeting.subarray(0, -1))).toBeUndefined();
    }),
  );
});

test('other text from a client, and a greeting without end, are refused', () => {
  expect(() => nodeOfGreeting(parseGreeting(Buffer.from('hello\nSSH-2.0-x\n'))!.value)).toThrow(
    'before the SSH version',
  );
  expect(() => parseGreeting(Buffer.alloc(8192, '\r\n'))).toThrow('no SSH version line');
});
