import { spawn } from '@lydell/node-pty';
import xterm from '@xterm/headless';
import { until } from './processes.js';

export type Terminal = ReturnType<typeof openTerminal>;

/** Runs a program in a pty, with an emulator that draws the screen and answers queries as a real terminal does. */
export function openTerminal(
  command: string,
  args: string[],
  { env = {}, cols = 100, rows = 30 }: { env?: Record<string, string>; cols?: number; rows?: number } = {},
) {
  const pty = spawn(command, args, {
    name: 'xterm-256color',
    cols,
    rows,
    env: { ...process.env, SSH_AUTH_SOCK: '', ...env },
  });
  const emulator = new xterm.Terminal({ cols, rows, allowProposedApi: true });
  let output = '';
  let ended = false;
  pty.onData((data) => {
    output += data;
    emulator.write(data);
  });
  emulator.onData((answer) => ended || pty.write(answer));
  const exited = new Promise<number>((resolve) =>
    pty.onExit(({ exitCode, signal }) => {
      ended = true;
      resolve(signal ? 128 + signal : exitCode);
    }),
  );
  return {
    pid: pty.pid,
    /** Resolves to the exit status. */
    exited,
    ended: () => ended,
    /** Every byte so far, escape sequences included. */
    output: () => output,
    /** What a person would see now. */
    screen() {
      const buffer = emulator.buffer.active;
      const lines = Array.from({ length: emulator.rows }, (_, row) =>
        buffer.getLine(buffer.baseY + row)?.translateToString(true),
      );
      return lines.join('\n').trimEnd();
    },
    type: (text: string) => pty.write(text),
    resize(newCols: number, newRows: number) {
      emulator.resize(newCols, newRows);
      pty.resize(newCols, newRows);
    },
    /** Resolves to the match, once the output has it. */
    waitFor: (expected: string | RegExp, timeoutMs?: number): Promise<string[]> =>
      until(
        () => `${expected} in the terminal, which has:\n${JSON.stringify(output.slice(-3000))}`,
        () => (typeof expected === 'string' ? (output.includes(expected) ? [expected] : null) : expected.exec(output)),
        timeoutMs,
      ),
    async close() {
      if (!ended) pty.kill('SIGKILL');
      await exited;
    },
  };
}
