import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { COMMANDS } from './commands.js';

const EXIT_USAGE = 2;

const manifest: { version: string } = createRequire(import.meta.url)('chaperone/package.json');

/** The program with the commands that `args` name. The rest are listed, for help and suggestions, but not loaded. */
export async function buildProgram(args: readonly string[]): Promise<Command> {
  const program = new Command('chaperone')
    .description('An access proxy for SSH and PostgreSQL, with moderated sessions.')
    .version(manifest.version)
    .enablePositionalOptions()
    .showHelpAfterError('Add --help to see the usage.')
    .exitOverride()
    .addHelpText('after', '\nExample:\n  chaperone demo\n\nRun "chaperone COMMAND --help" for a command\'s options.');
  const [name] = args[0] === 'help' ? args.slice(1) : args;
  const chosen = COMMANDS.find((entry) => entry.name === name);
  for (const group of (await chosen?.load(buildProgram)) ?? []) group.register(program);
  for (const entry of COMMANDS) {
    if (!program.commands.some((command) => command.name() === entry.name))
      program.command(entry.name).summary(entry.summary).helpGroup(entry.heading);
  }
  return program;
}

export async function runProgram(args: readonly string[]): Promise<void> {
  try {
    await (await buildProgram(args)).parseAsync(args, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
  }
}
