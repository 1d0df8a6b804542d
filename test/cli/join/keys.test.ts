import fc from 'fast-check';
import { expect, it } from 'vitest';
import { peerKeys, watcherKeys } from '../../../src/cli/join/keys.js';
import { cut } from '../../session/terminal-output.js';
import { property } from '../../support/properties.js';

const press = (keys: string, lines = false) => watcherKeys({ lines })(Buffer.from(keys), 0);

it('takes a lone key for a shortcut, and no text that holds one', () => {
  expect(['c', '\x03', 't'].map((key) => press(key))).toEqual(['leave', 'leave', 'terminate']);
  for (const text of ['cat', 'tt', 't\r', '\x1bt', 'T', '\x1b[200~t\x1b[201~']) expect(press(text)).toBeUndefined();
  expect([press('t\n', true), press('exit\n', true)]).toEqual(['terminate', undefined]);
});

it("takes no terminal's answer for a shortcut, wherever it is cut", () => {
  const answer = fc.constantFrom(
    '\x1b[?1;2c',
    '\x1b[>0;276;0c',
    '\x1b[8;24;80t',
    '\x1b]11;rgb:cc/cc/cc\x07',
    '\x1b[3;1R',
  );
  property(
    fc.property(fc.array(answer, { maxLength: 3 }), fc.array(fc.nat()), (answers, places) => {
      const read = watcherKeys({ lines: false });
      const chunks = cut(Buffer.from(answers.join('')), places).filter((chunk) => chunk.length > 0);
      expect(chunks.map((chunk) => read(chunk, 0)).filter(Boolean)).toEqual([]);
      expect(read(Buffer.from('t'), 0)).toBe('terminate');
    }),
  );
});

it.each(['\x1b', '\x1b[', '\x1b]'])('takes a shortcut that comes a moment after a stray %j', (stray) => {
  const read = watcherKeys({ lines: false });
  expect([read(Buffer.from(stray), 0), read(Buffer.from('t'), 400)]).toEqual([undefined, 'terminate']);
});

it("passes on a peer's keys up to Enter ~., however they are cut", () => {
  const typed = fc.string({ unit: fc.constantFrom('~', '.', '\r', 'c', 't', '\x03'), maxLength: 20 });
  property(
    fc.property(typed, fc.array(fc.nat()), (keys, places) => {
      const read = peerKeys();
      let input = '';
      let left = false;
      for (const chunk of cut(Buffer.from(`${keys}x`), places)) {
        if (left) break;
        const result = read(chunk);
        input += Buffer.from(result.input);
        left = result.leave;
      }
      const [before, ...rest] = `${keys}x`.split(/(?<=^|\r)~\./);
      expect([input, left]).toEqual([before.replace(/(?<=^|\r)~~/g, '~'), rest.length > 0]);
    }),
  );
});
