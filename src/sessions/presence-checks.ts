import type { Clock } from '../../session/clock.js';
import type { Participant } from '../../session/participant.js';
import { asRefusal, Refusal, refusalFields } from '../../session/refusal.js';
import { participantFields } from '../../session/roster.js';
import type { Session } from '../../session/session.js';
import type { AssertionOptions } from '../api/schemas/passkeys.js';
import type { PresenceRequest } from '../api/schemas/sessions.js';
import type { Passkeys } from '../identity/passkeys.js';

/** Each request writes to the store, and a person makes two for each check. */
const MAX_REQUESTS = 30;
const REQUEST_WINDOW_MS = 10_000;

export type AnswerPresence = (
  session: Session,
  participant: Participant,
  request: PresenceRequest,
) => Promise<{ type: 'challenge'; options: AssertionOptions } | undefined>;

/** A challenge is good only for this person, in this seat of this session, for their next presence check. */
export function presenceChecks(passkeys: Pick<Passkeys, 'challenge' | 'verify'>, clock: Clock): AnswerPresence {
  const windows = new WeakMap<Participant, { endsAt: number; requests: number }>();

  function countRequest(participant: Participant): void {
    let window = windows.get(participant);
    if (!window || window.endsAt <= clock.now()) window = { endsAt: clock.now() + REQUEST_WINDOW_MS, requests: 0 };
    windows.set(participant, window);
    if (++window.requests <= MAX_REQUESTS) return;
    throw new Refusal('limit', 'rate_limited', 'There were too many attempts at this presence check.', {
      hint: 'Try again in a few seconds.',
    });
  }

  return async (session, participant, request) => {
    if (!participant.presence) throw new Refusal('invalid', 'no_presence_check', 'Your presence is not being checked.');
    countRequest(participant);
    const ceremony = {
      user: participant.user,
      purpose: 'presence',
      binding: `${session.id}/${participant.id}/${participant.presence.round}`,
    } as const;
    if (request.type === 'challenge') return { type: 'challenge', options: await passkeys.challenge(ceremony) };
    try {
      await passkeys.verify({ ...ceremony, response: request.response });
    } catch (error) {
      const fields = { ...participantFields(participant), ...refusalFields(asRefusal(error)) };
      session.audit('session.presence.refused', fields);
      throw error;
    }
    session.roster.confirmPresence(participant);
    return undefined;
  };
}
