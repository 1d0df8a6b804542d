import { execFile } from 'node:child_process';

const COMMAND_TIMEOUT_MS = 20_000;
const MAX_OUTPUT_BYTES = 64 * 1024;

export interface Outcome {
  /** -1 when the program could not run, or was stopped at a limit. */
  status: number;
  stdout: string;
  /** What it said about a failure. */
  complaint: string;
}

/** Runs a program with no shell. It never rejects. */
export function execute(argv: readonly string[]): Promise<Outcome> {
  const [program = '', ...args] = argv;
  // A service's PATH often lacks the folders of useradd and visudo.
  const env = { ...process.env, PATH: `${process.env.PATH ?? '/usr/bin:/bin'}:/usr/sbin:/sbin` };
  return new Promise((resolve) => {
    const options = { env, timeout: COMMAND_TIMEOUT_MS, killSignal: 'SIGKILL', maxBuffer: MAX_OUTPUT_BYTES } as const;
    execFile(program, args, options, (error, stdout, stderr) => {
      const status = error ? (typeof error.code === 'number' ? error.code : -1) : 0;
      resolve({ status, stdout, complaint: stderr.trim() || (error?.message.trim() ?? '') });
    })
      .stdin?.on('error', () => {})
      .end();
  });
}
