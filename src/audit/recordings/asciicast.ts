import { z } from 'zod';
import type { RecordingHeader } from '../../../session/recording-sink.js';
import { newerFormat } from '../../store/records.js';

/** Of our own part of the header. The file itself is asciicast v2. */
const OUR_VERSION = 1;

/** A command can be as long as an SSH packet. The audit log has all of it; a listing needs only its start. */
const MOST_COMMAND_CHARACTERS = 4_096;

const headerSchema = z.object({
  command: z.string().optional(),
  chaperone: z.object({ id: z.string(), user: z.string(), login: z.string(), target: z.string(), started: z.string() }),
});

export type SessionFacts = z.infer<typeof headerSchema>['chaperone'] & { command?: string | undefined };

export function factsOf({ id, user, login, target, command }: RecordingHeader, startedMs: number): SessionFacts {
  const started = new Date(startedMs).toISOString();
  // Through UTF-8, since asciinema refuses a header with half a character.
  const start = command && Buffer.from(command.slice(0, MOST_COMMAND_CHARACTERS)).toString();
  return { id, user, login, target, started, command: start };
}

export function headerLine(header: RecordingHeader, { command, ...facts }: SessionFacts): string {
  const line = JSON.stringify({
    version: 2,
    width: header.cols,
    height: header.rows,
    timestamp: Math.floor(Date.parse(facts.started) / 1000),
    command,
    title: `${facts.user} as ${facts.login}@${facts.target}`,
    env: { TERM: header.term },
    chaperone: { version: OUR_VERSION, ...facts },
  });
  return `${line}\n`;
}

export function parseHeader(line: string): SessionFacts {
  const header = JSON.parse(line);
  if (header?.chaperone?.version > OUR_VERSION) throw newerFormat('this recording');
  const { chaperone, command } = headerSchema.parse(header);
  return { ...chaperone, command };
}
