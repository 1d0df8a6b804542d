import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export { freePort } from '../../src/demo/free-port.js';

/** The checkout. The benchmark runs a compiled copy of this file, under dist/. */
export const ROOT = fileURLToPath(new URL('../..', import.meta.url)).replace(/dist\/$/, '');
/** scripts/check-package.mjs points this at an installed copy. */
export const EXECUTABLE = process.env.CHAPERONE_EXECUTABLE ?? join(ROOT, 'dist/src/cli/main.js');

export interface Result {
  /** Null when a signal ended it. */
  status: number | null;
  stdout: string;
  stderr: string;
}

export interface RunOptions {
  /** Added to this process's environment. */
  env?: Record<string, string | undefined>;
  cwd?: string;
  input?: string | Buffer;
  timeoutMs?: number;
}

export interface Running {
  child: ChildProcess;
  stdout(): string;
  stderr(): string;
  /** Resolves when the program has ended and its output is complete. */
  done: Promise<Result>;
  /** Sends the signal, then SIGKILL if that is not enough, and waits. */
  stop(signal?: NodeJS.Signals): Promise<Result>;
}

// Tests reach loopback alone, and with this set, every Node process first spends 100 ms reading certificates.
delete process.env.NODE_EXTRA_CA_CERTS;

const live = new Set<ChildProcess>();
const folders = new Set<string>();

/** Ends every program that `start` started and is still running, and removes the temporary folders. */
export function cleanUp(): void {
  for (const child of live) child.kill('SIGKILL');
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  folders.clear();
}
process.once('exit', cleanUp);

/** Removed when the test file ends. */
export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'chaperone-'));
  folders.add(folder);
  return folder;
}

/** Starts a program with its stdin open. */
export function start(command: string, args: string[], options: RunOptions & SpawnOptions = {}): Running {
  const child = spawn(command, args, { ...options, env: { ...process.env, SSH_AUTH_SOCK: undefined, ...options.env } });
  const output = { stdout: '', stderr: '' };
  live.add(child);
  child.stdin?.on('error', () => {});
  for (const name of ['stdout', 'stderr'] as const) {
    child[name]?.setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const done = new Promise<Result>((resolve, reject) => {
    child.once('error', reject).once('close', (status) => {
      live.delete(child);
      resolve({ status, ...output });
    });
  });
  return {
    child,
    done,
    stdout: () => output.stdout,
    stderr: () => output.stderr,
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      const timer = setTimeout(() => child.kill('SIGKILL'), 10_000);
      return done.finally(() => clearTimeout(timer));
    },
  };
}

export function run(command: string, args: string[], options: RunOptions = {}): Promise<Result> {
  const running = start(command, args, { ...options, timeout: options.timeoutMs ?? 120_000, killSignal: 'SIGKILL' });
  running.child.stdin?.end(options.input);
  return running.done;
}

export function chaperone(args: string[], options: RunOptions = {}): Promise<Result> {
  return run(process.execPath, [EXECUTABLE, ...args], options);
}

/** The output of a program that must succeed. */
export async function outputOf(running: Promise<Result>): Promise<string> {
  const { status, stdout, stderr } = await running;
  if (status !== 0) throw new Error(`exit status ${status}\n${stderr}${stdout}`);
  return stdout;
}

/** Polls until `probe` gives something truthy. A probe that throws counts as not yet. */
export async function until<T>(
  what: string | (() => string),
  probe: () => T | Promise<T>,
  timeoutMs = 30_000,
): Promise<NonNullable<T>> {
  const deadline = Date.now() + timeoutMs;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 200)) {
    let cause: unknown;
    try {
      const value = await probe();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline)
      throw new Error(`gave up waiting for ${typeof what === 'string' ? what : what()}`, { cause });
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
