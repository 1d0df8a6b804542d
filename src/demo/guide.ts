import { join } from 'node:path';
import { shellWord } from '../cli/output.js';
import type { Person } from './samples.js';

export interface Sights {
  folder: string;
  /** The folder is removed at the end. */
  temporary: boolean;
  webOrigin: string;
  login: string;
  invitations: Readonly<Record<'bob' | 'erin', string>>;
  hasPsql: boolean;
}

/** What to paste. A command is indented, and stands alone on its line. */
export function guide({ folder, temporary, webOrigin, login, invitations, hasPsql }: Sights): string {
  const become = (person: Person): string => `. ${shellWord(join(folder, person, 'env'))}`;
  const ssh = (person: Person): string =>
    `ssh -F ${shellWord(join(folder, person, 'ssh_config'))} ${shellWord(`${login}@web-1@demo`)}`;
  const step = (text: string, ...commands: string[]): string =>
    [text, ...commands.map((command) => `    ${command}`)].join('\n');
  return `${[
    `Chaperone is running at ${webOrigin}. Use a new terminal for each person.`,
    step('1. alice, an engineer, opens a shell. It waits for a moderator:', ssh('alice')),
    step(
      '2. bob, the moderator, finds it, and runs "chaperone join ID". t ends the session, and c leaves:',
      become('bob'),
      'chaperone sessions ls',
    ),
    step(
      `3. carol, a developer, can read orders but not payments, and only while connected${hasPsql ? '' : ' (install psql first)'}:`,
      become('carol'),
      'chaperone db login orders',
      "psql service=orders -c 'table orders' -c 'table payments'",
    ),
    step(
      "4. bob registers a passkey in a browser. dave's sessions need him to keep proving that he is there:",
      invitations.bob,
      ssh('dave'),
    ),
    step(
      '5. carol asks to read payments. bob and erin must both run "chaperone request review ID --approve":',
      "chaperone request create --roles billing --reason 'a refund'",
    ),
    step(
      '6. erin, the administrator, sees it all, in a terminal or a browser:',
      become('erin'),
      'chaperone audit ls',
      invitations.erin,
    ),
    `Ctrl-C stops everything${temporary ? ', and removes' : '. Its files stay in'} ${folder}`,
  ].join('\n\n')}\n`;
}
