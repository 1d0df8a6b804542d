import type { TerminalSize } from '../../../session/live-session.js';

export interface StatusRow {
  /** Safe for a terminal. */
  text: string;
  /** An alert or a notice is shown even where it must cover part of the session; a hint only where there is room. */
  tone: 'hint' | 'notice' | 'alert';
}

/** Where `chaperone join` shows a session. Every text that it is given is safe for a terminal. */
export interface View {
  /** Lines that stay, above the session. */
  print(lines: readonly string[]): void;
  /** News, which must not disturb the session's screen. */
  notice(text: string): void;
  status(rows: readonly StatusRow[]): void;
  ring(): void;
  /** Starts afresh. A transcript has no size. */
  screen(size: TerminalSize | null): void;
  resize(size: TerminalSize): void;
  /** Calls `drawn` once the terminal, or whatever reads the output, has taken it. */
  output(data: Buffer, drawn: () => void): void;
  /** Leaves the terminal as it was found. Calling it twice is harmless. */
  close(): void;
}

/** For a pipe or a file: the session goes to stdout as it is, and everything of ours to stderr. */
export function plainView(): View {
  const print = (lines: readonly string[]): void => {
    for (const line of lines) process.stderr.write(`${line}\n`);
  };
  return {
    print,
    notice: (text) => print([text]),
    status() {},
    ring() {
      if (process.stderr.isTTY) process.stderr.write('\x07');
    },
    screen() {},
    resize() {},
    output: (data, drawn) => void process.stdout.write(data, drawn),
    close() {},
  };
}
