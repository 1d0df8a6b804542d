import { z } from 'zod';

/**
 * A terminal on a node, over a WebSocket. Binary messages are the terminal's bytes, both ways; the proxy's notices, such
 * as the waiting room's, are among them. Text messages are the JSON below.
 */
export const TERMINAL_PATH = '/v1/terminal';

/** A longer paste is sent in several messages. */
export const MAX_TERMINAL_MESSAGE_BYTES = 64 * 1024;

const cells = z.coerce.number().int().min(1).max(1000);

export const terminalQuery = z.object({
  login: z.string().min(1).max(255),
  node: z.string().min(1).max(255),
  cols: cells.default(80),
  rows: cells.default(24),
  reason: z.string().max(1024).optional(),
  /** User names, separated by commas. */
  invite: z.string().max(1024).optional(),
});

export const terminalClientMessage = z.discriminatedUnion('type', [
  z.object({ type: z.literal('resize'), cols: cells, rows: cells }),
  /** A browser cannot stop reading a WebSocket, so it says when it has too much left to draw. */
  z.object({ type: z.literal('flow'), hold: z.boolean() }),
]);

export type TerminalClientMessage = z.infer<typeof terminalClientMessage>;

/** The socket closes after `exit` or `refused`. */
export type TerminalServerMessage =
  | { type: 'mfa'; link: string }
  | { type: 'session'; id: string }
  /** With neither field, the proxy ended the session or could not reach the node, and the terminal shows why. */
  | { type: 'exit'; status?: number; signal?: string }
  | { type: 'refused'; error: { kind: string; code: string; message: string; hint?: string } };
