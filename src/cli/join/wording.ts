import { printable, printableLines } from '../../../session/printable.js';
import type { JoinMode, PresenceView, ServerMessage, SessionStatus } from '../../api/schemas/sessions.js';
import type { StatusRow } from './view.js';

export type Joined = Extract<ServerMessage, { type: 'joined' }>;

const KEYS: Record<JoinMode, string> = {
  observer: 'c or Ctrl-C leaves',
  moderator: 'c or Ctrl-C leaves, t terminates',
  peer: 'Enter ~. leaves',
};
const LABEL_WIDTH = 12;

function labelled(label: string, text: string | undefined): string[] {
  if (!text) return [];
  const lines = printableLines(text).split('\n');
  return lines.map((line, index) => `  ${(index === 0 ? `${label}:` : '').padEnd(LABEL_WIDTH)} ${line}`);
}

export function introduction({ session, settings, mode }: Joined): string[] {
  const settingsLabel = session.kind === 'ssh' ? 'Environment' : 'Option';
  return [
    printable(`Joined the session of ${session.user} on ${session.login}@${session.target} as ${mode}.`),
    ...labelled('Database', session.database),
    ...labelled('Command', session.command),
    ...labelled('Reason', session.reason && printable(session.reason)),
    ...labelled('Invited', printable(session.invited.join(', '))),
    ...settings.flatMap(([name, value]) => labelled(settingsLabel, printable(`${name}=${value}`))),
    ...labelled('Keys', KEYS[mode]),
  ];
}

export function heldText({ state, needs }: SessionStatus): string | undefined {
  if (state === 'running' || needs.length === 0) return undefined;
  return printable(`${state === 'paused' ? 'Paused' : 'Waiting'}. ${needs.join(' ')}`);
}

export function presenceText({ check, verified, nextInMs, removalInMs }: PresenceView, sinceMs: number): string {
  const left = (ms: number): string => `${Math.max(Math.ceil((ms - sinceMs) / 1000), 0)} s`;
  if (check === 'idle') return `next check in ${left(nextInMs)}`;
  if (!verified) return `Presence check: you count once you verify your passkey, within ${left(removalInMs)}, at`;
  if (check === 'due') return `Presence check: verify your passkey within ${left(nextInMs)}, at`;
  return `Presence check missed: you will be removed in ${left(removalInMs)}, unless you verify at`;
}

export function statusRows(
  { session, mode }: Joined,
  status: SessionStatus | undefined,
  presence: { view: PresenceView; sinceMs: number } | undefined,
): StatusRow[] {
  const rows: StatusRow[] = [];
  const hints = [`${mode}: ${KEYS[mode]}`];
  const held = status && heldText(status);
  if (held) rows.push({ text: held, tone: 'alert' });
  if (presence?.view.check === 'idle') hints.push(presenceText(presence.view, presence.sinceMs));
  else if (presence) {
    rows.push({ text: presenceText(presence.view, presence.sinceMs), tone: 'alert' });
    rows.push({ text: presence.view.link, tone: 'alert' });
  }
  hints.push(`${session.user} on ${session.target}`);
  if (status && status.participantCount > 1) hints.push(`${status.participantCount} watching`);
  return [...rows, { text: printable(hints.join(' | ')), tone: 'hint' }];
}
