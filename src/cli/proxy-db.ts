import type { Command } from 'commander';
import { portArgument } from './arguments.js';
import { examples, proxyCommand } from './options.js';

export function register(program: Command): void {
  proxyCommand(program)
    .command('db <name>')
    .description('Offer a database on a loopback port, for tools that need no certificate set-up there')
    .option('--port <n>', 'the port; by default a free one', portArgument, 0)
    .addHelpText('after', examples('proxy db orders --port 15432'))
    .action(async (name: string, { port }: { port: number }) =>
      (await import('./db-tunnel.js')).serveTunnel(name, port),
    );
}
