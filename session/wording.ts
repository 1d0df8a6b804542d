import { Refusal } from './refusal.js';
import type { SessionFacts } from './watch-protocol.js';

function spoken(ms: number): string {
  const [count, unit] = ms >= 120_000 ? [Math.round(ms / 60_000), 'minute'] : [Math.ceil(ms / 1000), 'second'];
  return `${count} ${unit}${count === 1 ? '' : 's'}`;
}

/** What the owner is told when their session begins to wait, or is paused. */
export function heldLines(
  state: 'pending' | 'paused',
  { id, invited }: SessionFacts,
  { needs, link, timeoutMs }: { needs: readonly string[]; link: string; timeoutMs: number },
): string[] {
  return [
    state === 'pending'
      ? 'This session is moderated. Waiting for the required participants.'
      : 'Session paused. Waiting for the required participants.',
    ...needs,
    ...(invited.length > 0 ? [`Invited: ${invited.join(', ')}`] : []),
    'They can join from a terminal or a browser:',
    `  chaperone join ${id}`,
    `  ${link}`,
    `Ctrl-C gives up. The wait ends in ${spoken(timeoutMs)}.`,
  ];
}

export function heldTooLong(state: 'pending' | 'paused', timeoutMs: number): Refusal {
  const [code, verb] = state === 'pending' ? ['wait_timeout', 'join'] : ['pause_timeout', 'return'];
  return new Refusal(
    'denied',
    code,
    `The session ended, because the required participants did not ${verb} within ${spoken(timeoutMs)}.`,
    { hint: 'Arrange for them to be there, and connect again.' },
  );
}

export function requirementLost(): Refusal {
  return new Refusal('denied', 'moderator_left', 'The session was terminated, because a required participant left.');
}

export function cannotBeWatched(): Refusal {
  return new Refusal('denied', 'moderation_required', 'Your sessions are moderated, so they need a terminal.', {
    hint: 'Connect again with "ssh -t".',
  });
}

export function terminatedBy(user: string): Refusal {
  return new Refusal('denied', 'terminated', `The session was terminated by the moderator ${user}.`);
}

export function recordingFailed(cause: unknown): Refusal {
  return new Refusal(
    'unavailable',
    'recording_failed',
    'The session cannot be recorded, and your roles require that.',
    {
      hint: 'An administrator will find the cause in the audit log.',
      cause,
    },
  );
}

/** The same for a session that is not there and for one that the person may not know of. */
export function noSuchSession(): Refusal {
  return new Refusal('not_found', 'session_not_found', 'There is no such live session, or you may not join it.', {
    hint: 'Run "chaperone sessions ls" to see those that you may join.',
  });
}
