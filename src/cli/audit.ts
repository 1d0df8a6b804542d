import { readFile } from 'node:fs/promises';
import { type Command, Option } from 'commander';
import { printable } from '../../session/printable.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import type { AuditRecord, CheckpointExport, VerifyReport } from '../api/schemas/audit.js';
import { connect } from './client.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printValue, terminalSafeJson } from './output.js';
import { chunksOf, lineBatches, print } from './streams.js';
import { sinceOption, untilOption } from './time-options.js';

/** Rows are printed as they come, so their widths cannot be measured first. */
const COLUMN_WIDTHS = [24, 26, 16];

/** The other formats give every value whole. */
const MOST_SHOWN_CHARACTERS = 200;

const NOT_DETAILS = new Set(['time', 'event', 'user', 'code', 'chain', 'seq', 'v', 'hash', 'uid']);

interface ListOptions {
  since?: string;
  until?: string;
  user?: string;
  event?: string;
  session?: string;
  sid?: string;
  follow?: boolean;
  format: Format;
  dataDir?: string;
}

/** How a listing of unknown length begins, goes on and ends. */
interface Printer {
  row(record: AuditRecord, first: boolean): string;
  end(empty: boolean): string;
}

function detail([name, value]: [string, unknown]): string {
  const text = typeof value === 'string' && /^[^\s"]+$/.test(value) ? value : JSON.stringify(value);
  return `${name}=${text.length > MOST_SHOWN_CHARACTERS ? `${text.slice(0, MOST_SHOWN_CHARACTERS)}…` : text}`;
}

function textLine(cells: string[]): string {
  const padded = cells.map((cell, column) => printable(String(cell)).padEnd(COLUMN_WIDTHS[column] ?? 0));
  return `${padded.join('  ').trimEnd()}\n`;
}

const TEXT: Printer = {
  row(record, first) {
    const details = Object.entries(record).filter(([name]) => !NOT_DETAILS.has(name));
    const heading = first ? textLine(['TIME', 'EVENT', 'USER', 'DETAILS']) : '';
    return heading + textLine([record.time, record.event, record.user, details.map(detail).join(' ')]);
  },
  end: () => '',
};

async function printerFor(format: Format, follow: boolean): Promise<Printer> {
  if (format === 'text') return TEXT;
  if (format === 'yaml') {
    const { stringify } = await import('yaml');
    return { row: (record) => stringify([record], { lineWidth: 0 }), end: (empty) => (empty ? '[]\n' : '') };
  }
  // An array that never ends could not be read by anything.
  if (follow) return { row: (record) => `${terminalSafeJson(record)}\n`, end: () => '' };
  return {
    row: (record, first) => `${first ? '[' : ','}\n  ${terminalSafeJson(record)}`,
    end: (empty) => (empty ? '[]\n' : '\n]\n'),
  };
}

async function list({
  format,
  dataDir,
  session,
  sid = session,
  follow = false,
  ...filter
}: ListOptions): Promise<void> {
  const response = await connect({ dataDir }).stream('/v1/audit/stream', { ...filter, sid, follow });
  const printer = await printerFor(format, follow);
  let rows = 0;
  for await (const lines of lineBatches(chunksOf(response))) {
    await print(lines.map((line) => printer.row(JSON.parse(line), rows++ === 0)).join(''));
  }
  await print(printer.end(rows === 0));
  if (rows === 0 && format === 'text') process.stderr.write('No events match.\n');
}

async function readCheckpoint(path: string): Promise<unknown> {
  try {
    return JSON.parse((await readFile(path, 'utf8')).trim());
  } catch (error) {
    throw new Refusal('invalid', 'bad_checkpoint', `Cannot read the checkpoint ${path}: ${messageOf(error)}.`, {
      hint: 'Give a file that "chaperone audit checkpoint" printed.',
    });
  }
}

function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

function reportLines({ ok, events, chains, recordings, problems, notes }: VerifyReport): string[] {
  const extent = `${counted(events, 'event')} in ${counted(chains, 'chain')}, and ${counted(recordings, 'recording')}`;
  const verdict = ok ? `The audit log is intact: ${extent}.` : 'The audit log is NOT intact.';
  return [verdict, ...problems.map(({ message }) => `  ${message}`), ...notes.map((note) => `Note: ${note}`)];
}

async function verify(options: { checkpoint?: string; format: Format; dataDir?: string }): Promise<void> {
  const checkpoint = options.checkpoint === undefined ? undefined : await readCheckpoint(options.checkpoint);
  const report = await connect(options).post<VerifyReport>('/v1/audit/verify', { checkpoint });
  if (options.format === 'text') await print(`${reportLines(report).map(printable).join('\n')}\n`);
  else await printValue(report, options.format);
  if (!report.ok) process.exitCode = 1;
}

async function exportCheckpoint(options: { dataDir?: string }): Promise<void> {
  await printValue(await connect(options).post<CheckpointExport>('/v1/audit/checkpoint'), 'json');
}

export function register(program: Command): void {
  const audit = program
    .command('audit')
    .description('Read and verify the audit log')
    .addHelpText('after', examples('audit ls --since 1h', 'audit verify'));

  audit
    .command('ls')
    .description('List events, oldest first')
    .addOption(sinceOption())
    .addOption(untilOption())
    .option('--user <name>', "only this user's")
    .option('--event <names>', 'names or codes, separated by commas; a name may end in *')
    .option('--session <id>', "only this session's")
    .addOption(new Option('--sid <id>').hideHelp())
    .option('-f, --follow', 'go on with new events; JSON is then one object to a line')
    .addOption(formatOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('audit ls --since 1h --user alice', "audit ls --event 'db.*' --since 1m --follow"))
    .action(list);

  audit
    .command('verify')
    .description('Check that no event or recording was changed, removed or reordered')
    .option('--checkpoint <file>', 'also check against what "audit checkpoint" printed earlier')
    .addOption(formatOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('audit verify', 'audit verify --checkpoint monday.json'))
    .action(verify);

  audit
    .command('checkpoint')
    .description('Print a signed checkpoint of the log, to keep where the server cannot reach it')
    .addOption(dataDirOption())
    .addHelpText('after', examples('audit checkpoint > monday.json'))
    .action(exportCheckpoint);
}
