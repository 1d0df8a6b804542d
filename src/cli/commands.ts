import type { Command } from 'commander';

export interface CommandGroup {
  /** Adds the group's top-level commands to the program. */
  register(program: Command): void;
}

export interface CommandEntry {
  name: string;
  summary: string;
  heading: string;
  /** Loaded only when the command runs, so that the program starts fast. */
  load(args: readonly string[]): Promise<CommandGroup[]>;
}

type Load = () => Promise<CommandGroup>;

function under(
  heading: string,
  rows: readonly (readonly [name: string, summary: string, load: Load])[],
): CommandEntry[] {
  return rows.map(([name, summary, load]) => ({ name, summary, heading, load: async () => [await load()] }));
}

export const COMMANDS: readonly CommandEntry[] = [
  ...under('Run:', [['serve', 'run the proxy', () => import('./serve.js')]]),
];
