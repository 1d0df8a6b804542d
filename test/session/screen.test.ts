import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { TerminalDisplay, TranscriptDisplay } from '../../session/display.js';
import { Emulator } from '../../session/emulator.js';
import { styleOf } from '../../session/paint.js';
import { skipScrolledLines } from '../../session/scroll-skip.js';
import { fakeClock } from '../support/fake-clock.js';
import { property } from '../support/properties.js';
import { drawingPiece, plainPiece } from './terminal-output.js';
import { textOf } from './world.js';

const SIZE = { cols: 20, rows: 6 };

function after(text: string, size = SIZE): Emulator {
  const emulator = new Emulator(size);
  emulator.write(text);
  return emulator;
}

/** Every cell and the cursor, read without the code that paints snapshots. */
function seen({ terminal, cursorHidden }: Emulator) {
  const { active } = terminal.buffer;
  const rows = Array.from({ length: terminal.rows }, (_, y) =>
    Array.from({ length: terminal.cols }, (_, x) => active.getLine(y)!.getCell(x)!)
      .map((cell) => styleOf(cell).slice(2) + (cell.getChars() || ' '))
      .join(''),
  );
  return { rows, x: active.cursorX, y: active.cursorY, type: active.type, modes: terminal.modes, cursorHidden };
}

function captured(display: TerminalDisplay): Emulator {
  let copy: Emulator | undefined;
  display.capture(({ size, text }) => {
    copy = after(text, size!);
  });
  return copy!;
}

const drawing = fc.array(drawingPiece, { maxLength: 40, size: 'max' }).map((pieces) => pieces.join(''));

it('gives a snapshot from which later output draws the same screen', () => {
  property(
    fc.property(drawing, drawing, (earlier, later) => {
      const original = after(earlier);
      const copy = after(original.snapshot());
      expect(seen(copy)).toEqual(seen(original));
      for (const emulator of [original, copy]) emulator.write(later);
      expect(seen(copy)).toEqual(seen(original));
    }),
  );
});

it('carries the line-drawing character set over a snapshot', () => {
  expect(textOf(after(`${after('\x1b)0\x0el').snapshot()}qk`))).toBe('┌─┐');
});

it('leaves the same screen when lines that scroll away are skipped', () => {
  const line = fc.array(plainPiece, { maxLength: 3 }).map((pieces) => `${pieces.join('')}\r\n`);
  property(
    fc.property(drawing, fc.array(line, { minLength: 60, maxLength: 90 }), (earlier, lines) => {
      const log = lines.join('');
      const shorter = skipScrolledLines(log, SIZE.rows);
      expect(shorter.length).toBeLessThan(log.length);
      // Below the margins nothing scrolls, so the cursor starts within them, as in every program that sets them.
      const start = `${earlier}\x1b[3H`;
      expect(seen(after(start + shorter))).toEqual(seen(after(start + log)));
    }),
    150,
  );
});

it('does not emulate a long log, and still knows its last screen', () => {
  const write = vi.spyOn(Emulator.prototype, 'write');
  const display = new TerminalDisplay(SIZE, fakeClock(), () => {});
  const chunk = Buffer.from('\x1b[32mINFO\x1b[0m all is well\r\n'.repeat(1000));
  for (let n = 0; n < 400; n++) display.push(chunk);
  display.push(Buffer.from('$ '));
  expect(write).not.toHaveBeenCalled();
  write.mockRestore();
  expect(textOf(captured(display))).toBe(`${'INFO all is well\n'.repeat(5)}$`);
});

it('remembers a full-screen program through megabytes of updates, rests and a resize', () => {
  const clock = fakeClock();
  const display = new TerminalDisplay(SIZE, clock, () => {});
  display.push(Buffer.from('$ top\r\n\x1b[?1049h\x1b[H日本語 title'));
  for (let n = 0; n < 20; n++) {
    display.push(Buffer.from(`\x1b[3;1Hload ${n}`.repeat(5000)));
    if (n % 5 === 0) clock.advance(5000);
  }
  display.resize({ cols: 30, rows: 8 });
  clock.advance(5000);
  expect(clock.timers()).toBe(0);
  const copy = captured(display);
  expect([textOf(copy), copy.size]).toEqual(['日本語 title\n\nload 19', { cols: 30, rows: 8 }]);
  copy.write('\x1b[?1049l');
  expect(textOf(copy)).toBe('$ top');
});

it('emulates costly output in turns, holding the session back meanwhile', () => {
  const clock = fakeClock();
  let spent = 0;
  const caughtUp = vi.fn();
  const display = new TerminalDisplay(SIZE, { ...clock, now: () => spent++ }, caughtUp);
  display.push(Buffer.from(`${'\x1b[Hxxxxxxxxxxxx'.repeat(80_000)}!`));
  expect([display.behind, caughtUp.mock.calls.length]).toEqual([true, 0]);
  clock.advance(0);
  expect([display.behind, caughtUp.mock.calls.length]).toEqual([false, 1]);
  expect(textOf(captured(display))).toBe('xxxxxxxxxxxx!');
});

it('keeps only the last of a flood of resizes that it cannot keep up with', () => {
  const clock = fakeClock();
  let spent = 0;
  const display = new TerminalDisplay(SIZE, { ...clock, now: () => spent++ }, () => {});
  display.push(Buffer.from('x'));
  for (let n = 0; n < 100_000; n++) display.resize({ cols: 20 + (n % 2), rows: 6 });
  display.resize({ cols: 30, rows: 7 });
  expect(display.behind).toBe(false);
  const take = vi.fn();
  display.capture(take);
  clock.advance(0);
  expect(take).toHaveBeenCalledWith(expect.objectContaining({ size: { cols: 30, rows: 7 } }));
});

it('bounds a size that is absurd or missing', () => {
  const display = new TerminalDisplay({ cols: 0, rows: 0 }, fakeClock(), () => {});
  expect(display.screen.size).toEqual({ cols: 80, rows: 24 });
  expect(display.resize({ cols: 2 ** 32 - 1, rows: 2 ** 32 - 1 })).toEqual({ cols: 1000, rows: 500 });
});

it('keeps the last whole lines of a database transcript', () => {
  const display = new TranscriptDisplay();
  for (let n = 0; n < 10_000; n++) display.push(Buffer.from(`SELECT ${n}\n`));
  expect.assertions(2);
  display.capture(({ text }) => {
    expect(text).toMatch(/^SELECT \d+\r\n.*SELECT 9999\r\n$/s);
    expect(text.length).toBeLessThan(40_000);
  });
});
