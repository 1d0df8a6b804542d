import { createHash } from 'node:crypto';
import type { Command } from 'commander';
import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { Recording, RecordingFilter, RecordingPage } from '../api/schemas/recordings.js';
import { formatDuration } from '../resources/duration.js';
import { durationArgument, parsedBy } from './arguments.js';
import { connect } from './client.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printListing } from './output.js';
import { FASTEST, SLOWEST } from './play/pace.js';
import type { PlayOptions } from './play/player.js';
import { chunksOf, linesOf, print } from './streams.js';
import { sinceOption, untilOption } from './time-options.js';

const PAGE_ROWS = 1000;
const EXAMPLE_ID = '7c9e6679-7425-40de-944b-e07fc1f90ae7';

interface Server {
  dataDir?: string;
}

async function list({ format, dataDir, ...filter }: RecordingFilter & Server & { format: Format }): Promise<void> {
  const client = connect({ dataDir });
  const rows: Recording[] = [];
  let cursor: string | undefined;
  do {
    const page = await client.get<RecordingPage>('/v1/recordings', { ...filter, limit: PAGE_ROWS, cursor });
    rows.push(...page.recordings);
    cursor = page.next;
  } while (cursor);
  await printListing(rows, format, {
    empty: 'There are no recordings that you can see.',
    columns: {
      ID: (row) => row.id,
      STARTED: (row) => row.started.replace(/\.\d+Z$/, 'Z'),
      LENGTH: (row) => formatDuration(Math.ceil(row.duration) * 1000),
      USER: (row) => row.user,
      TARGET: (row) => `${row.login}@${row.target}`,
      PARTICIPANTS: (row) => row.participants.join(', '),
      STATE: (row) => row.state,
    },
  });
}

/** The recording's bytes end in an error if they are not the ones that were recorded. */
async function fetchRecording(id: string, server: Server): Promise<[Recording, AsyncIterable<Buffer>]> {
  const client = connect(server);
  const path = `/v1/recordings/${encodeURIComponent(id)}`;
  const recording = await client.get<Recording>(path);
  async function* checked(): AsyncGenerator<Buffer> {
    const hash = createHash('sha256');
    for await (const chunk of chunksOf(await client.stream(`${path}/cast`))) {
      hash.update(chunk);
      yield chunk;
    }
    if (hash.digest('hex') === recording.sha256) return;
    throw new Refusal('conflict', 'recording_changed', `Recording ${id} has been changed since it was made.`, {
      hint: 'Run "chaperone audit verify".',
    });
  }
  return [recording, checked()];
}

async function exportRecording(id: string, server: Server): Promise<void> {
  const [, cast] = await fetchRecording(id, server);
  if (!process.stdout.isTTY) for await (const chunk of cast) await print(chunk);
  // JSON leaves the C1 controls as they are, and a terminal would obey them.
  else for await (const line of linesOf(cast)) await print(`${printable(line)}\n`);
}

async function playRecording(id: string, options: PlayOptions & Server): Promise<void> {
  const [{ user, login, target, started }, cast] = await fetchRecording(id, options);
  if (process.stdin.isTTY) {
    const title = printable(`${user} as ${login}@${target}, ${started}`);
    process.stderr.write(`${title}\nSpace pauses, + and - change the speed, . steps, q quits.\n`);
  }
  await (await import('./play/player.js')).play(cast, options);
}

const speedArgument = parsedBy((text) => {
  const speed = Number(text.replace(/x$/, ''));
  return speed >= SLOWEST && speed <= FASTEST ? speed : undefined;
}, `Give a number from ${SLOWEST} to ${FASTEST}.`);

export function register(program: Command): void {
  const recordings = program
    .command('recordings')
    .description('Recordings of terminal sessions')
    .addHelpText('after', examples('recordings ls'));

  recordings
    .command('ls')
    .description('List the recordings that your roles let you see, newest first')
    .addOption(sinceOption())
    .addOption(untilOption())
    .option('--user <name>', 'only sessions that this user owned')
    .option('--target <node>', 'only sessions on this node')
    .addOption(formatOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('recordings ls --since 7d --user alice'))
    .action(list);

  recordings
    .command('export')
    .description('Print a recording as asciicast v2')
    .argument('<id>', 'the id of the session')
    .addOption(dataDirOption())
    .addHelpText('after', examples(`recordings export ${EXAMPLE_ID} > session.cast`))
    .action(exportRecording);

  program
    .command('play')
    .description('Play a recording in this terminal')
    .argument('<id>', 'the id of the session')
    .option('--speed <factor>', 'how many times faster than it happened', speedArgument, 1)
    .option('--idle-limit <duration>', 'cut longer silences to this', durationArgument)
    .addOption(dataDirOption())
    .addHelpText(
      'after',
      `
Keys:
  Space      pauses and resumes
  + and -    double and halve the speed
  .          jumps to the next output
  q, Ctrl-C  quits
${examples(`play ${EXAMPLE_ID} --speed 2 --idle-limit 1s`)}`,
    )
    .action(playRecording);
}
