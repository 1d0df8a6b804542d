import { type Command, Option } from 'commander';
import { printable } from '../../session/printable.js';
import type { JoinMode, SessionRow } from '../api/schemas/sessions.js';
import { connect } from './client.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printListing } from './output.js';

/** A text listing names this many, and counts the rest. */
const NAMED_PARTICIPANTS = 3;
const REASON_WIDTH = 40;

function participants({ participants, participantCount }: SessionRow): string {
  const named = participants.slice(0, NAMED_PARTICIPANTS).map(({ user, mode }) => `${user} (${mode})`);
  const more = participantCount - named.length;
  return [...named, ...(more > 0 ? [`${more} more`] : [])].join(', ') || '-';
}

function reason({ reason = '' }: SessionRow): string {
  return reason.length > REASON_WIDTH ? `${reason.slice(0, REASON_WIDTH - 1)}…` : reason;
}

/** A command starts as soon as its moderator joins, so this is their chance to read it. */
function invitation({ id, user, login, target, command, reason }: SessionRow): string {
  const lines = [
    `${user} is waiting for you on ${login}@${target}.`,
    ...(reason ? [`  Reason:  ${reason}`] : []),
    ...(command ? [`  Command: ${command}`] : []),
    `  chaperone join ${id}`,
  ];
  return `\n${lines.map(printable).join('\n')}\n`;
}

async function list({ format, dataDir }: { format: Format; dataDir?: string }): Promise<void> {
  const rows = await connect({ dataDir }).get<SessionRow[]>('/v1/sessions');
  await printListing(rows, format, {
    empty: 'There are no live sessions that you can see.',
    columns: {
      ID: (row) => row.id,
      KIND: (row) => row.kind,
      STATE: (row) => row.state,
      USER: (row) => row.user,
      TARGET: (row) => `${row.login}@${row.target}`,
      PARTICIPANTS: participants,
      REASON: reason,
    },
  });
  if (format === 'text')
    for (const row of rows.filter((row) => row.waitingForMe)) process.stdout.write(invitation(row));
}

async function join(idOrLink: string, { mode }: { mode?: JoinMode }): Promise<void> {
  const id = /^https?:\/\/.*\/sessions\/([^/?#]+)/.exec(idOrLink)?.[1] ?? idOrLink;
  const { watch } = await import('./join/watch.js');
  await watch(await connect().socket(`/v1/sessions/${encodeURIComponent(id)}/join`, { mode }));
}

export function register(program: Command): void {
  program
    .command('sessions')
    .description('Live sessions')
    .addHelpText('after', examples('sessions ls'))
    .command('ls')
    .description('List the live sessions that you own, may join or may audit; those that wait for you come first')
    .addOption(formatOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('sessions ls', 'sessions ls --format json'))
    .action(list);

  program
    .command('join')
    .description('Watch, moderate or share a live session')
    .argument('<id>', 'the id of the session, or its link')
    .addOption(
      new Option(
        '--mode <mode>',
        'default: moderator if the session waits for you, else the most that you may',
      ).choices(['observer', 'moderator', 'peer']),
    )
    .addHelpText(
      'after',
      `
Keys:
  observer, moderator  c or Ctrl-C leaves
  moderator            t terminates the session
  peer                 Enter ~. leaves; everything else is typed into the session
${examples('join 7c9e6679-7425-40de-944b-e07fc1f90ae7 --mode moderator')}`,
    )
    .action(join);
}
