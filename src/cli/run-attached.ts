import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { messageOf, Refusal } from '../../session/refusal.js';

export interface Attached {
  program: string;
  args: readonly string[];
  variables: Readonly<Record<string, string>>;
  /** For when the program is not there. */
  hint: string;
  /** Ctrl-C reaches it from the terminal, and a second one from us would be taken for another press. */
  handlesInterrupt?: boolean;
}

/** Runs a program on this terminal, and gives the status to exit with. */
export function runAttached({ program, args, variables, hint, handlesInterrupt }: Attached): Promise<number> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, { stdio: 'inherit', env: { ...process.env, ...variables } });
    for (const signal of ['SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
    process.on('SIGINT', () => (handlesInterrupt && (isatty(0) || isatty(2))) || child.kill('SIGINT'));
    child.once('exit', (status, signal) => resolve(signal ? 128 + constants.signals[signal] : (status ?? 1)));
    child.once('error', (error) => {
      reject(new Refusal('unavailable', `${program}_missing`, `Cannot run ${program}: ${messageOf(error)}.`, { hint }));
    });
  });
}
