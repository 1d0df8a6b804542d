import { type Argument, type Command, Option } from 'commander';

export type Format = 'text' | 'json' | 'yaml';

export function formatOption(initial: Format = 'text'): Option {
  return new Option('--format <format>', 'how to print').choices(['text', 'json', 'yaml']).default(initial);
}

export function dataDirOption(): Option {
  return new Option('--data-dir <dir>', 'act as the administrator of the server that runs on this folder');
}

const suggestions = new WeakMap<Argument, readonly string[]>();

/** Words for the shell to offer, where `choices` would refuse the argument's other forms. */
export function suggesting(argument: Argument, words: readonly string[]): Argument {
  suggestions.set(argument, words);
  return argument;
}

export function suggestionsFor(argument: Argument | undefined): readonly string[] {
  return (argument && (argument.argChoices ?? suggestions.get(argument))) ?? [];
}

/** For `addHelpText('after', …)`. Each line is a command without the leading `chaperone`. */
export function examples(...lines: string[]): string {
  return `\nExample${lines.length > 1 ? 's' : ''}:\n${lines.map((line) => `  chaperone ${line}`).join('\n')}`;
}

/** `proxy` is shared by two groups, which load separately. Whichever comes first creates it. */
export function proxyCommand(program: Command): Command {
  return (
    program.commands.find((command) => command.name() === 'proxy') ??
    program
      .command('proxy')
      .description('Carry the connection of another program through the proxy')
      .addHelpText('after', examples('proxy db orders --port 15432'))
  );
}
