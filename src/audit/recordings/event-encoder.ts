import { isUtf8 } from 'node:buffer';

export type EventCode = 'o' | 'r' | 'm';

/** A control character becomes `\u001b`. */
const MOST_BYTES_FOR_ONE = 6;

/** The time, the code and the punctuation of one line. */
const FRAME_BYTES = 48;

const BACKSLASH = 0x5c;
const LETTER_U = 0x75;
const ZERO = 0x30;
const HEX = Buffer.from('0123456789abcdef');

/** For each byte, the letter that follows the backslash in its JSON escape, or 0 if it stands for itself. */
const ESCAPES = Uint8Array.from({ length: 256 }, (_, byte) => {
  const quoted = JSON.stringify(String.fromCharCode(byte));
  return quoted[1] === '\\' ? quoted.charCodeAt(2) : 0;
});

/** How many bytes at the end are the start of a character whose rest is yet to come. */
function unfinishedBytes(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back] ?? 0;
    if (byte < 0x80) return 0;
    if (byte >= 0xc0) return back < Math.clz32(~byte << 24) ? back : 0;
  }
  return 0;
}

/** Gives the whole characters so far, and keeps the start of a split one for the next call. */
export function characterJoiner(): { push(bytes: Buffer): Buffer; rest(): Buffer } {
  let rest = Buffer.alloc(0);
  return {
    push(chunk) {
      const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
      const end = bytes.length - unfinishedBytes(bytes);
      rest = Buffer.from(bytes.subarray(end));
      return bytes.subarray(0, end);
    },
    rest: () => rest,
  };
}

function escapeInto(out: Buffer, start: number, text: Buffer): number {
  let at = start;
  for (let index = 0; index < text.length; index++) {
    const byte = text[index] as number;
    const letter = ESCAPES[byte] as number;
    if (letter === 0) {
      out[at++] = byte;
      continue;
    }
    out[at++] = BACKSLASH;
    out[at++] = letter;
    if (letter !== LETTER_U) continue;
    out[at++] = ZERO;
    out[at++] = ZERO;
    out[at++] = HEX[byte >> 4] as number;
    out[at++] = HEX[byte & 15] as number;
  }
  return at;
}

export interface EventEncoder {
  add(ms: number, code: EventCode, data: Buffer): void;
  /** The lines added since the last call. They are overwritten by the next `add`. */
  take(): Buffer;
}

/** Writes asciicast lines from bytes to bytes. Going through strings and `JSON.stringify` costs several times as much. */
export function eventEncoder(): EventEncoder {
  let out = Buffer.alloc(0);
  let length = 0;
  return {
    add(ms, code, data) {
      if (data.length === 0) return;
      // Bytes that are not UTF-8 become U+FFFD, as a terminal shows them.
      const text = isUtf8(data) ? data : Buffer.from(data.toString());
      const needed = length + text.length * MOST_BYTES_FOR_ONE + FRAME_BYTES;
      if (needed > out.length) out = Buffer.concat([out.subarray(0, length)], Math.max(needed, 2 * out.length));
      length += out.write(`[${(ms / 1000).toFixed(3)},"${code}","`, length, 'latin1');
      length = escapeInto(out, length, text);
      length += out.write('"]\n', length, 'latin1');
    },
    take() {
      const lines = out.subarray(0, length);
      length = 0;
      return lines;
    },
  };
}
