import { Argument, type Command } from 'commander';
import { examples, suggestionsFor } from './options.js';

/** Each asks the program itself, so that the script never goes out of date. With no answer, file names are offered. */
const SCRIPTS = {
  bash: `_chaperone() {
  local IFS=$'\\n'
  COMPREPLY=($(compgen -W "$(chaperone completion bash --after -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)" -- "\${COMP_WORDS[COMP_CWORD]}"))
}
complete -o default -F _chaperone chaperone`,
  zsh: `_chaperone() {
  local -a found
  found=(\${(f)"$(chaperone completion zsh --after -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
compdef _chaperone chaperone`,
  fish: `complete -c chaperone -a '(chaperone completion fish --after -- (commandline -opc)[2..-1] (commandline -ct | string collect -a) 2>/dev/null)'`,
};

/** What may stand in place of the last word, which is the one being typed. */
function candidates(program: Command, words: readonly string[]): readonly string[] {
  const [typed = '', previous] = words.toReversed();
  let command = program;
  for (const word of words.slice(0, -1)) command = command.commands.find((each) => each.name() === word) ?? command;
  const option = command.options.find(
    ({ long, short }) => previous !== undefined && (long === previous || short === previous),
  );
  if (option?.required) return option.argChoices ?? [];
  const help = command.createHelp();
  if (typed.startsWith('-')) return help.visibleOptions(command).flatMap(({ long }) => long ?? []);
  return [
    ...help.visibleCommands(command).map((each) => each.name()),
    ...(previous === command.name() ? suggestionsFor(command.registeredArguments[0]) : []),
  ];
}

export function completionGroup(programFor: (words: readonly string[]) => Promise<Command>): {
  register(program: Command): void;
} {
  return {
    register(program) {
      program
        .command('completion')
        .description("Print the script that completes commands and options. Load it from your shell's start-up file")
        .addArgument(new Argument('<shell>').choices(Object.keys(SCRIPTS)))
        .argument('[words...]', 'with --after: what has been typed')
        .option('--after', 'print what may follow the words instead; the script calls this')
        .addHelpText(
          'after',
          examples('completion bash >> ~/.bashrc', 'completion fish > ~/.config/fish/completions/chaperone.fish'),
        )
        .action(async (shell: keyof typeof SCRIPTS, words: string[], { after }: { after?: boolean }) => {
          const lines = after ? candidates(await programFor(words.slice(0, -1)), words) : [SCRIPTS[shell]];
          process.stdout.write(lines.map((line) => `${line}\n`).join(''));
        });
    },
  };
}
