import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Emulator } from '../../../session/emulator.js';
import { Mirror } from '../../../src/cli/join/mirror.js';
import { TerminalView } from '../../../src/cli/join/terminal-view.js';
import { drawingPiece } from '../../session/terminal-output.js';
import { settle, textOf } from '../../session/world.js';
import { property } from '../../support/properties.js';

const OWNER = { cols: 20, rows: 6 };

function viewIn(size: { cols: number; rows: number }) {
  const display = new Emulator(size, 10_000);
  const tty = {
    columns: size.cols,
    rows: size.rows,
    write(text: string, done?: () => void) {
      display.write(text);
      done?.();
    },
  };
  const view = new TerminalView(tty, { types: true });
  view.screen(OWNER);
  const show = (text: string) => new Promise<void>((drawn) => view.output(Buffer.from(text), drawn));
  const history = () => {
    const { normal } = display.terminal.buffer;
    return Array.from({ length: normal.length }, (_, y) => normal.getLine(y)!.translateToString().trimEnd());
  };
  return { view, display, show, history };
}

it("ends with the owner's screen, whatever came and went in the status rows", async () => {
  const step = fc.tuple(fc.array(drawingPiece), fc.boolean());
  await property(
    fc.asyncProperty(fc.array(step, { minLength: 1 }), async (steps) => {
      const owner = new Emulator(OWNER);
      const { view, display, show } = viewIn(OWNER);
      for (const [pieces, alert] of steps) {
        view.status(alert ? [{ text: 'Presence check: 15 s to go', tone: 'alert' }] : []);
        owner.write(pieces.join(''));
        await show(pieces.join(''));
      }
      view.status([]);
      await settle();
      expect(textOf(display).endsWith(textOf(owner))).toBe(true);
    }),
    200,
  );
});

it('puts every line that scrolls away into the scrollback, once and in order', async () => {
  const { view, show, history } = viewIn(OWNER);
  const lines = Array.from({ length: 500 }, (_, n) => `line ${n}`);
  view.print(['Joined.']);
  for (let n = 0; n < 500; n += 50) {
    view.status(n % 100 ? [{ text: 'Presence check', tone: 'alert' }] : []);
    await show(`${lines.slice(n, n + 50).join('\r\n')}\r\n`);
  }
  view.close();
  expect(history().filter(Boolean)).toEqual(['Joined.', ...lines]);
});

it('wraps what a narrower terminal could not show', async () => {
  const { view, show, history } = viewIn({ cols: 10, rows: 30 });
  await show('ls          rm -rf');
  view.close();
  expect(history().filter(Boolean)).toEqual(['ls', '  rm -rf']);
});

it("follows the session's key modes, and undoes them when it closes", async () => {
  const { view, display, show } = viewIn({ cols: 40, rows: 10 });
  const initial = display.terminal.modes;
  await show('\x1b[?1049h\x1b[?1h\x1b=\x1b[?2004h\x1b[?25l');
  expect(display.terminal.modes).toMatchObject({ applicationCursorKeysMode: true, bracketedPasteMode: true });
  view.close();
  expect([display.terminal.modes, display.cursorHidden]).toEqual([initial, false]);
});

it.each([
  ['in one message', ['\x1b[3H\x1b7\x1b[6H\n\n\x1b8here']],
  ['after the scrollback was taken', ['\x1b[6H\n\n\x1b[3H\x1b7', '\x1b8here']],
  ['after a reset', ['\x1b[6H\n\n\x1bc\x1b[3H\x1b7\x1b[6H\n', '\x1b8here']],
])('restores a saved cursor to its row of the screen, %s', (_, messages) => {
  const mirror = new Mirror(OWNER);
  for (const text of messages) mirror.write(text);
  expect(mirror.frame().cursor).toEqual({ row: 2, column: 4 });
});
