import type { SessionSpec, TerminalSize } from './live-session.js';
import { type Refusal, refusalFields } from './refusal.js';
import type { SessionFacts } from './watch-protocol.js';

export function factsOf(id: string, { permit, terminal, ...spec }: SessionSpec, now: number): SessionFacts {
  return {
    id,
    kind: permit.kind,
    user: permit.identity.user,
    login: permit.login,
    target: permit.target,
    created: new Date(now).toISOString(),
    watchable: permit.kind === 'db' || terminal !== undefined,
    command: spec.command,
    database: spec.databaseName,
    reason: spec.reason,
    invited: [...(spec.invited ?? [])],
  };
}

export function startFields(
  { permit, command, reason, invited }: SessionSpec,
  size: TerminalSize | undefined,
  recorded: boolean,
): Record<string, unknown> {
  const { requests } = permit.identity;
  return {
    interactive: size !== undefined,
    size: size && `${size.cols}:${size.rows}`,
    initial_command: command === undefined ? undefined : [command],
    session_recording: recorded ? 'proxy' : 'off',
    access_requests: requests.length > 0 ? requests : undefined,
    moderated: permit.moderation.required(),
    mfa: permit.mfa,
    reason,
    invited,
  };
}

export function endFields(
  { watchable, created }: SessionFacts,
  { startedAt, endedAt }: { startedAt: number | undefined; endedAt: number },
  reason: Refusal | undefined,
): Record<string, unknown> {
  return {
    interactive: watchable,
    started: startedAt !== undefined,
    session_start: new Date(startedAt ?? created).toISOString(),
    session_stop: new Date(endedAt).toISOString(),
    ...(reason && refusalFields(reason)),
  };
}
