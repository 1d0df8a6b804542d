import type { Command } from 'commander';
import { examples } from './options.js';

export function register(program: Command): void {
  program.command('serve').description('Run the proxy').addHelpText('after', examples('serve'));
}
