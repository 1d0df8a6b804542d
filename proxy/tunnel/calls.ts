// A stream between two of our own programs opens with one line of JSON each way: the call, and whether it is accepted.
import type { Duplex } from 'node:stream';
import { z } from 'zod';
import { asRefusal, messageOf, REFUSAL_KINDS, Refusal } from '../../session/refusal.js';
import { readPrefix } from '../read-prefix.js';

const MAX_CALL_BYTES = 64 * 1024;

const Call = z.object({ version: z.literal(1), service: z.string(), header: z.unknown().optional() });
const Answer = z.object({
  refused: z
    .object({
      kind: z.enum(REFUSAL_KINDS),
      code: z.string(),
      message: z.string(),
      hint: z.string().optional(),
      cause: z.string().optional(),
    })
    .optional(),
});

/** Throws to refuse the call. To accept it, gives what is to be done with the stream. */
export type CallHandler = (service: string, header: unknown) => Promise<(stream: Duplex) => void | Promise<void>>;

export function writeLine(stream: Duplex, value: unknown): void {
  stream.write(`${JSON.stringify(value)}\n`);
}

/** Leaves the stream paused after the line. The caller owns the deadline. */
export function readLine(stream: Duplex, maxBytes: number = MAX_CALL_BYTES): Promise<unknown> {
  return readPrefix(stream, (bytes) => {
    const end = bytes.subarray(0, maxBytes).indexOf('\n');
    if (end >= 0) return { value: JSON.parse(bytes.toString('utf8', 0, end)) as unknown, length: end + 1 };
    if (bytes.length >= maxBytes) throw new Error(`a line is longer than ${maxBytes} bytes`);
    return undefined;
  });
}

export async function startCall(stream: Duplex, service: string, header: unknown): Promise<void> {
  writeLine(stream, { version: 1, service, header });
  const { refused } = Answer.parse(await readLine(stream));
  if (!refused) return;
  const { kind, code, message, hint, cause } = refused;
  throw new Refusal(kind, code, message, { cause, ...(hint === undefined ? {} : { hint }) });
}

/** Rejects, after it has told the caller or dropped the stream, if the call is refused or its handler fails. */
export async function acceptCall(stream: Duplex, handler: CallHandler): Promise<void> {
  let serve: Awaited<ReturnType<CallHandler>>;
  try {
    const { service, header } = Call.parse(await readLine(stream));
    serve = await handler(service, header);
  } catch (error) {
    const { kind, code, message, hint, cause } = asRefusal(error);
    writeLine(stream, {
      refused: { kind, code, message, hint, cause: cause === undefined ? undefined : messageOf(cause) },
    });
    stream.end().resume();
    throw error;
  }
  writeLine(stream, {});
  try {
    await serve(stream);
  } catch (error) {
    stream.destroy();
    throw error;
  }
}

/** Joins two streams both ways. When one closes, the other sends what it still holds and follows. */
export function splice(a: Duplex, b: Duplex): void {
  for (const [from, to] of [
    [a, b],
    [b, a],
  ] as const) {
    const follow = (): void => {
      if (from.readableEnded) to.end(() => to.destroy());
      else to.destroy();
    };
    if (from.destroyed) follow();
    else from.once('close', follow).pipe(to);
  }
}
