import { z } from 'zod';
import type { PresenceView, SessionFacts, SessionMessage, SessionStatus } from '../../../session/watch-protocol.js';
import type { ApiError } from './error.js';
import { type AssertionOptions, assertionSchema } from './passkeys.js';

export type { JoinMode } from '../../../session/permit.js';
export type { ParticipantView, PresenceView, SessionFacts, SessionStatus } from '../../../session/watch-protocol.js';

export const joinModeSchema = z.enum(['observer', 'moderator', 'peer']);

/** A row of `GET /v1/sessions`, where those that wait for the caller come first, and `GET /v1/sessions/:id`. */
export const sessionRowSchema = z.object({
  id: z.string(),
  kind: z.enum(['ssh', 'db']),
  state: z.enum(['pending', 'running', 'paused']),
  user: z.string(),
  login: z.string(),
  target: z.string(),
  created: z.string(),
  watchable: z.boolean(),
  command: z.string().optional(),
  database: z.string().optional(),
  reason: z.string().optional(),
  invited: z.array(z.string()),
  moderated: z.boolean(),
  needs: z.array(z.string()),
  participants: z.array(
    z.object({ user: z.string(), mode: joinModeSchema, counts: z.boolean(), unverified: z.boolean() }),
  ),
  participantCount: z.number(),
  /** The modes that the caller may join in. The first is the one that a join without a mode gets. */
  modes: z.array(joinModeSchema),
  /** The session is held, and the caller would count toward what it needs. */
  waitingForMe: z.boolean(),
  link: z.string(),
}) satisfies z.ZodType<SessionFacts & SessionStatus>;

export type SessionRow = z.infer<typeof sessionRowSchema>;

export const joinQuerySchema = z.object({ mode: joinModeSchema.optional() });

/** Ask for a `challenge` on a click, and give the passkey's answer as an `assertion`. */
const presenceRequests = [
  z.object({ type: z.literal('challenge') }),
  z.object({ type: z.literal('assertion'), response: assertionSchema }),
] as const;

/**
 * What a client sends, as JSON text, on the WebSocket `/v1/sessions/:id/join?mode=`. A peer's keystrokes are binary
 * messages. Closing the socket leaves the session.
 */
export const clientMessageSchema = z.discriminatedUnion('type', [
  /** The bytes of output drawn since joining. Send it after each `ping`, and whenever 32 KiB more have been drawn. */
  z.object({ type: z.literal('ack'), bytes: z.number().int().nonnegative() }),
  z.object({ type: z.literal('terminate') }),
  /** Asks for a fresh `screen`. */
  z.object({ type: z.literal('refresh') }),
  ...presenceRequests,
]);

export type ClientMessage = z.infer<typeof clientMessageSchema>;

type Reply =
  /** A good assertion is answered by `presence`. */
  | { type: 'challenge'; options: AssertionOptions }
  /** The last request was refused. The socket stays open. */
  | { type: 'error'; error: ApiError }
  /** The socket itself was refused, and closes. */
  | { type: 'refused'; error: ApiError };

/** What the server sends there, as JSON text. Output comes as binary messages, for a database session too. */
export type ServerMessage = SessionMessage | Reply;

/** What the page `/presence/<id>` sends on the WebSocket `/v1/presence/:id`, which needs no sign-in. */
export const presenceRequestSchema = z.discriminatedUnion('type', presenceRequests);

export type PresenceRequest = z.infer<typeof presenceRequestSchema>;

export type PresencePageMessage =
  /** Always first. `user` is the person whose passkey is wanted. */
  | { type: 'attached'; user: string; session: Pick<SessionFacts, 'id' | 'kind' | 'user' | 'login' | 'target'> }
  | { type: 'presence'; presence: PresenceView | null }
  | Extract<SessionMessage, { type: 'ended' }>
  | Reply;
