#!/usr/bin/env node
import { printableLines } from '../../session/printable.js';
import { messageOf, Refusal } from '../../session/refusal.js';

const EXIT_FAILURE = 1;

function report(error: unknown): void {
  const hint = error instanceof Refusal && error.hint ? `\n${error.hint}` : '';
  process.stderr.write(`${printableLines(`error: ${messageOf(error)}${hint}`)}\n`);
  if (process.env.CHAPERONE_DEBUG) console.error(error);
  process.exitCode = EXIT_FAILURE;
}

async function run(args: readonly string[]): Promise<void> {
  // Every `ssh` inside TLS starts this program, so that one call skips the option parser.
  if (args[0] === 'proxy' && args[1] === 'ssh') {
    const { generatedArguments, proxySsh } = await import('./proxy-ssh.js');
    const generated = generatedArguments(args);
    if (generated) return proxySsh(...generated);
  }
  await (await import('./program.js')).runProgram(args);
}

process.on('uncaughtException', (error: NodeJS.ErrnoException) => {
  // A reader such as `head` has what it wants.
  if (error.code !== 'EPIPE' || !process.stdout.errored) report(error);
  process.exit();
});

await run(process.argv.slice(2)).catch(report);
