import { once } from 'node:events';
import { StringDecoder } from 'node:string_decoder';
import { messageOf, Refusal } from '../../session/refusal.js';

/** Writes to stdout at its reader's pace. */
export async function print(data: string | Buffer): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, 'drain');
}

/** A response's chunks. One that breaks off is an error, so that a part is never taken for the whole. */
export async function* chunksOf(response: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* response;
  } catch (cause) {
    throw new Refusal('unavailable', 'connection_lost', `The server's answer broke off: ${messageOf(cause)}.`, {
      hint: 'The server may have stopped, or your access may have ended. Try again.',
    });
  }
}

/** Lines, as many at a time as have arrived. */
export async function* lineBatches(chunks: AsyncIterable<Buffer>): AsyncGenerator<string[]> {
  const decoder = new StringDecoder('utf8');
  let unfinished = '';
  for await (const chunk of chunks) {
    const lines = decoder.write(chunk).split('\n');
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? '';
    if (lines.length > 0) yield lines;
  }
  if (unfinished) yield [unfinished];
}

export async function* linesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  for await (const lines of lineBatches(chunks)) yield* lines;
}
