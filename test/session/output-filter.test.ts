import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Emulator } from '../../session/emulator.js';
import { OutputFilter } from '../../session/output-filter.js';
import { property } from '../support/properties.js';
import { cut, drawingPiece } from './terminal-output.js';

const DANGEROUS = [
  ['the clipboard', '\x1b]52;c;cm0gLXJmIH4=\x07'],
  ['the title', '\x1b]0;owned\x1b\\'],
  ["tmux's title", '\x1bkowned\x1b\\'],
  ['a link', '\x1b]8;;https://evil.example\x1b\\'],
  ['a colour query', '\x1b]11;?\x07'],
  ['a capability query', '\x1bP+q544e\x1b\\'],
  ['an image', '\x1b_Ga=T;AAAA\x1b\\'],
  ['device attributes', '\x1b[c\x1b[>c\x1bZ\x05'],
  ['reports', '\x1b[6n\x1b[?6n\x1b[?2004$p\x1b[>q\x1b[?u\x1b[?4m'],
  ['window operations', '\x1b[21t\x1b[8;1;1t\x1b[?3h'],
  ['mouse and focus reporting', '\x1b[?1000;1006h\x1b[?1004h'],
  ['keyboard protocols', '\x1b[>4;2m\x1b[>1u'],
  ['printing', '\x1b[5i'],
  ['erasing the scrollback', '\x1b[3J'],
  ['eight-bit controls', '\x9d\x9b\x90'],
];

function filtered(...chunks: (string | Buffer)[]): string {
  const filter = new OutputFilter();
  return chunks.map((chunk) => filter.push(Buffer.from(chunk)).text).join('');
}

const hostile = fc
  .array(
    fc.oneof(
      fc.constantFrom(...DANGEROUS.map(([, sequence]) => sequence)).map((text) => Buffer.from(text)),
      fc
        .constantFrom('\x1b', '[', ']', '6n', 'c', '?', ';', '1'.repeat(70), '\x07', '語')
        .map((text) => Buffer.from(text)),
      drawingPiece.map((text) => Buffer.from(text)),
      fc.uint8Array({ maxLength: 6 }),
    ),
    { maxLength: 40, size: 'max' },
  )
  .map((pieces) => Buffer.concat(pieces));

it.each(DANGEROUS)('leaves out %s', (_, sequence) => {
  expect(filtered(`a${sequence}b`)).toBe('ab');
});

it('keeps the safe modes of a mixed sequence, and bounds repeat counts', () => {
  expect(filtered('\x1b[?1049;1000hx\x1b[999999999b')).toBe('\x1b[?1049hx\x1b[1000b');
});

it('takes megabytes of colours in one piece', () => {
  const colours = '\x1b[1mé\r\n'.repeat(1_000_000);
  expect(filtered(colours) === colours).toBe(true);
});

it('does not let an unterminated string hide the lines after it', () => {
  expect(filtered('\x1b]0;', 'hidden\r\nrm -rf /')).toBe('\nrm -rf /');
});

it('passes on whatever only draws', () => {
  property(
    fc.property(fc.array(drawingPiece), (pieces) => {
      expect(filtered(pieces.join(''))).toBe(pieces.join(''));
    }),
  );
});

it('gives the same result however the output is cut, and when applied twice', () => {
  property(
    fc.property(hostile, fc.array(fc.nat()), (bytes, places) => {
      const whole = filtered(bytes);
      expect(filtered(...cut(bytes, places))).toBe(whole);
      expect(filtered(whole)).toBe(whole);
    }),
    1000,
  );
});

it('never makes a terminal answer, ring or change its title', () => {
  property(
    fc.property(hostile, (bytes) => {
      const emulator = new Emulator({ cols: 20, rows: 5 });
      const reactions: unknown[] = [];
      for (const event of ['onData', 'onTitleChange', 'onBell'])
        emulator.terminal[event]((what) => reactions.push(what));
      const text = filtered(bytes);
      emulator.write(text);
      expect(reactions).toEqual([]);
      expect(text).not.toMatch(/\x1b[\]PX^_k]|[\x80-\x9f]/);
    }),
  );
});
