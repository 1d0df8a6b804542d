import { type ChildProcessWithoutNullStreams, execFile, spawn, spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFile, rm } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import type { Terminal } from '../../proxy/ssh/session-request.js';
import type { TerminalSize } from '../../session/live-session.js';

export interface ShellProcess {
  child: ChildProcessWithoutNullStreams;
  /** Gives what to echo, where there is no pty to do it. */
  type(keys: Buffer): string;
  /** What the program wrote, as the client should get it. */
  shown(output: Buffer): Buffer;
  resize(size: TerminalSize): void;
  hangUp(): void;
}

const SHELL = process.env.SHELL || '/bin/sh';
/** Runs inside the pty: it notes the device for resizing, sets the first size, and becomes the user's shell. */
const IN_PTY = `tty > "$PTY_FILE"; stty cols "$PTY_COLS" rows "$PTY_ROWS"; SHELL=$PTY_SHELL
if [ -n "$PTY_COMMAND" ]; then exec "$SHELL" -c "$PTY_COMMAND"; else exec "$SHELL" -i; fi`;

/** Node cannot make a pty without a native module, and util-linux's `script` can. */
export function canMakePty(): boolean {
  return spawnSync('script', ['--version'], { encoding: 'utf8' }).stdout?.includes('util-linux') === true;
}

function launch(program: string, args: string[], home: string, variables: Record<string, string>): ShellProcess {
  const { username } = userInfo();
  const env = { PATH: process.env.PATH, LANG: process.env.LANG, HOME: home, USER: username, SHELL, ...variables };
  const child = spawn(program, args, { cwd: home, env, detached: true });
  child.stdin.on('error', () => {});
  return {
    child,
    type(keys) {
      child.stdin.write(keys);
      return '';
    },
    shown: (output) => output,
    resize() {},
    hangUp: () => signalGroup(child, 'SIGHUP'),
  };
}

function signalGroup({ pid, exitCode, signalCode }: ChildProcessWithoutNullStreams, signal: NodeJS.Signals): void {
  if (pid !== undefined && exitCode === null && signalCode === null) process.kill(-pid, signal);
}

function inPty(command: string, terminal: Terminal, home: string): ShellProcess {
  const deviceFile = join(home, `.tty-${randomUUID()}`);
  const shell = launch('script', ['-qfec', IN_PTY, '/dev/null'], home, {
    SHELL: '/bin/sh',
    TERM: terminal.term,
    PTY_SHELL: SHELL,
    PTY_FILE: deviceFile,
    PTY_COLS: `${terminal.cols}`,
    PTY_ROWS: `${terminal.rows}`,
    PTY_COMMAND: command,
  });
  shell.child.once('close', () => rm(deviceFile, { force: true }).catch(() => {}));
  return {
    ...shell,
    resize({ cols, rows }) {
      readFile(deviceFile, 'utf8')
        .then((device) => execFile('stty', ['-F', device.trim(), 'cols', `${cols}`, 'rows', `${rows}`], () => {}))
        .catch(() => {});
    },
    // The kernel hangs up the pty when `script` is gone.
    hangUp: () => signalGroup(shell.child, 'SIGKILL'),
  };
}

/** The least that stands in for a terminal: echo, erase, Enter, Ctrl-C and Ctrl-D. */
function lineByLine(command: string, home: string): ShellProcess {
  const shell = launch('/bin/sh', command ? ['-c', command] : ['-i', '+m'], home, { TERM: 'dumb' });
  let line: string[] = [];
  function press(key: string): string {
    if (key === '\x7f') return line.pop() ? '\b \b' : '';
    if (key === '\x04') shell.child.stdin.end();
    else if (key === '\x03') signalGroup(shell.child, 'SIGINT');
    else if (key === '\r' || key === '\n') shell.child.stdin.write(`${line.join('')}\n`);
    else return line.push(key) ? key : '';
    line = [];
    return '\r\n';
  }
  return {
    ...shell,
    type: (keys) => [...keys.toString()].map(press).join(''),
    shown: (output) => Buffer.from(output.toString('latin1').replaceAll('\n', '\r\n'), 'latin1'),
  };
}

/** An empty command is an interactive shell. */
export function startShell(command: string, terminal: Terminal | undefined, home: string, pty: boolean): ShellProcess {
  if (!terminal) return launch(SHELL, command ? ['-c', command] : [], home, {});
  return pty ? inPty(command, terminal, home) : lineByLine(command, home);
}
