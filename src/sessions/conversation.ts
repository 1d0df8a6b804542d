import type { z } from 'zod';
import type { Log } from '../../session/log.js';
import type { Joiner, Participant } from '../../session/participant.js';
import { asRefusal, Refusal } from '../../session/refusal.js';
import { Seat } from '../../session/seat.js';
import type { Session } from '../../session/session.js';
import { apiError } from '../api/errors.js';
import {
  clientMessageSchema,
  type PresencePageMessage,
  presenceRequestSchema,
  type ServerMessage,
} from '../api/schemas/sessions.js';
import type { Channel, Message } from './channel.js';
import type { AnswerPresence } from './presence-checks.js';

/** A laptop, a phone, and pages that were reloaded before their sockets were seen to close. */
const MAX_PRESENCE_PAGES = 8;

const NO_PASSKEY =
  'You have no passkey, so you cannot pass the presence check. Ask an administrator for an invitation.';

export interface Services {
  answerPresence: AnswerPresence;
  hasPasskey(user: string): Promise<boolean>;
  log: Log;
}

export function sendJson(channel: Channel, message: ServerMessage | PresencePageMessage): void {
  channel.send(JSON.stringify(message));
}

function parse<T>(schema: z.ZodType<T>, message: Message): T {
  try {
    return schema.parse(JSON.parse(message.toString()));
  } catch (cause) {
    throw new Refusal('invalid', 'bad_message', 'The server does not understand a message of this client.', { cause });
  }
}

export function problem(error: unknown, log: Log): ReturnType<typeof apiError> {
  if (!(error instanceof Refusal)) log.error({ err: error }, 'A participant could not be served');
  return apiError(asRefusal(error));
}

/** A request that fails is answered with why, and ends nothing. */
function answering(
  channel: Channel,
  log: Log,
  handle: (message: Message) => Promise<void>,
): (message: Message) => void {
  return (message) =>
    void handle(message).catch((error) => sendJson(channel, { type: 'error', error: problem(error, log) }));
}

/** Seats someone in a session of this instance, and serves them until either side is done. */
export async function serveJoin(session: Session, joiner: Joiner, channel: Channel, services: Services): Promise<void> {
  const seat = await Seat.take(session, joiner, {
    send: (message) => sendJson(channel, message),
    write: channel.send,
    close: channel.close,
  });

  async function handle(message: Message): Promise<void> {
    if (typeof message !== 'string') return seat.input(message);
    const request = parse(clientMessageSchema, message);
    if (request.type === 'ack') return seat.acknowledge(request.bytes);
    if (request.type === 'terminate') return seat.terminate();
    if (request.type === 'refresh') return seat.refresh();
    const reply = await services.answerPresence(session, seat.participant, request);
    if (reply) sendJson(channel, reply);
  }

  channel.listen(answering(channel, services.log, handle), () => seat.leave());
  // If the store does not answer, the check itself will say so.
  if (seat.participant.presence && !(await services.hasPasskey(seat.participant.user).catch(() => true))) {
    sendJson(channel, { type: 'notice', text: NO_PASSKEY });
  }
}

/** Serves the page on which someone who watches in a terminal answers their checks. It is shown no output. */
export function servePresencePage(
  session: Session,
  participant: Participant,
  channel: Channel,
  services: Services,
): void {
  const show = (message: PresencePageMessage): void => {
    sendJson(channel, message);
    if (message.type === 'ended') channel.close();
  };
  const [oldest] = participant.pages;
  if (oldest && participant.pages.size >= MAX_PRESENCE_PAGES) {
    participant.pages.delete(oldest);
    oldest({ type: 'ended', removed: false, code: 'page_replaced', message: 'This page is now open somewhere else.' });
  }

  async function handle(message: Message): Promise<void> {
    const reply = await services.answerPresence(session, participant, parse(presenceRequestSchema, message));
    if (reply) show(reply);
  }

  const { id, kind, user, login, target } = session.facts;
  participant.pages.add(show);
  show({ type: 'attached', user: participant.user, session: { id, kind, user, login, target } });
  show({ type: 'presence', presence: participant.presence?.view() ?? null });
  channel.listen(answering(channel, services.log, handle), () => participant.pages.delete(show));
}
