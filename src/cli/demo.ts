import type { Command } from 'commander';
import { portArgument } from './arguments.js';
import { examples } from './options.js';
import { stopSignal } from './signals.js';

export function register(program: Command): void {
  program
    .command('demo')
    .description('Run a whole cluster on loopback, with an SSH server, PostgreSQL and sample users')
    .option('--dir <dir>', 'keep its files here (default: a temporary folder, removed at the end)')
    .option('--port <port>', "the proxy's port (default: 3080, or any free one)", portArgument)
    .addHelpText('after', examples('demo', 'demo --dir ./demo --port 8080'))
    .action(async (flags: { dir?: string; port?: number }) => {
      const stopping = stopSignal();
      await (await import('../demo/demo.js')).runDemo(flags, stopping);
      process.exit();
    });
}
