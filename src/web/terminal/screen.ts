import '@xterm/xterm/css/xterm.css';
import { FitAddon } from '@xterm/addon-fit';
import { type ITheme, Terminal } from '@xterm/xterm';
import type { TerminalSize } from '../../../session/live-session.js';
import { openStrictly } from './strict-open.js';

const FONT_SIZE = 14;
/** Below this, text cannot be read, so a larger screen scrolls instead. */
const SMALLEST_FONT_SIZE = 9;
const SCROLLBACK_LINES = 5000;
/** A long paste goes in pieces, each well under the proxy's limit for one message. */
const INPUT_PIECE_BYTES = 16 * 1024;

const THEME: ITheme = {
  background: '#0b1015',
  foreground: '#dbe3ea',
  cursor: '#4fd8c4',
  selectionBackground: '#2b4a5c',
  black: '#2a333d',
  red: '#f47067',
  green: '#57c785',
  yellow: '#e3b341',
  blue: '#62a8f8',
  magenta: '#c297f5',
  cyan: '#4cc9d0',
  white: '#c2ccd6',
  brightBlack: '#788594',
  brightRed: '#ff938a',
  brightGreen: '#7ee2a8',
  brightYellow: '#f5cd6b',
  brightBlue: '#8cc2ff',
  brightMagenta: '#dcbdfb',
  brightCyan: '#7ee0e6',
  brightWhite: '#ffffff',
};

export interface Screen {
  terminal: Terminal;
  /** With a size, the text is scaled to show all of it. With none, the terminal takes the size of its box. */
  setSize(size: TerminalSize | null): void;
  /** Without a listener the terminal takes no input, and Tab moves on as it does anywhere else. */
  onInput(listener: (bytes: Uint8Array<ArrayBuffer>) => void): void;
  dispose(): void;
}

export function openScreen(box: HTMLElement): Screen {
  const terminal = new Terminal({
    fontFamily: getComputedStyle(box).getPropertyValue('--mono'),
    fontSize: FONT_SIZE,
    lineHeight: 1.15,
    scrollback: SCROLLBACK_LINES,
    theme: THEME,
    disableStdin: true,
    // A link's target is hidden, and the watched party wrote it.
    linkHandler: { activate: () => {} },
  });
  const fit = new FitAddon();
  terminal.loadAddon(fit);
  const removeStyles = openStrictly(terminal, box);
  terminal.attachCustomKeyEventHandler((event) => {
    if (event.ctrlKey && event.key === 'F6') terminal.blur();
    else if (!terminal.options.disableStdin) return true;
    return false;
  });

  let fixed: TerminalSize | null = null;
  function layOut(): void {
    terminal.options.fontSize = FONT_SIZE;
    if (!fixed) {
      fit.fit();
      return;
    }
    terminal.resize(fixed.cols, fixed.rows);
    for (let size = FONT_SIZE - 0.5; size >= SMALLEST_FONT_SIZE; size -= 0.5) {
      const room = fit.proposeDimensions();
      if (!room || (room.cols >= fixed.cols && room.rows >= fixed.rows)) break;
      terminal.options.fontSize = size;
    }
  }
  /** A screen that is taller than its box would otherwise hide its last rows, where the owner is typing. */
  function followCursor(): void {
    if (!fixed || box.scrollHeight <= box.clientHeight) return;
    const rowHeight = box.scrollHeight / terminal.rows;
    const top = terminal.buffer.active.cursorY * rowHeight;
    box.scrollTop = Math.min(top, Math.max(box.scrollTop, top + rowHeight - box.clientHeight));
  }
  terminal.onCursorMove(followCursor);
  const observer = new ResizeObserver(layOut);
  observer.observe(box, { box: 'border-box' });
  layOut();

  return {
    terminal,
    setSize(size) {
      fixed = size;
      layOut();
    },
    onInput(listener) {
      const inPieces = (bytes: Uint8Array<ArrayBuffer>): void => {
        for (let at = 0; at < bytes.length; at += INPUT_PIECE_BYTES)
          listener(bytes.subarray(at, at + INPUT_PIECE_BYTES));
      };
      terminal.options.disableStdin = false;
      terminal.onData((text) => inPieces(new TextEncoder().encode(text)));
      terminal.onBinary((text) => inPieces(Uint8Array.from(text, (character) => character.charCodeAt(0))));
    },
    dispose() {
      observer.disconnect();
      terminal.dispose();
      removeStyles();
    },
  };
}
