import { isUtf8 } from 'node:buffer';

export type EventCode = 'o' | 'r' | 'm';

/** A control character becomes `\u001b`. */
const MOST_BYTES_FOR_ONE = 6;

/** The time, the code and the punctuation of one line. */
const FRAME_BYTES = 48;

const BACKSLASH = 0x5c;
const LETTER_U = 0x75;

/** For each control character, the four digits that follow `\u`. */
const HEX_DIGITS = Int32Array.from({ length: 0x20 }, (_, byte) =>
  Buffer.from(byte.toString(16).padStart(4, '0')).readInt32LE(),
);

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

/** Whether none of four bytes is a control, a quote or a backslash. Subtracting sets the top bit of one that is. */
function isPlain(word: number): boolean {
  const borrowed = (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
  return (borrowed & ~word & 0x80808080) === 0;
}

function escapeInto(out: Buffer, start: number, text: Buffer): number {
  const { length } = text;
  const source = new DataView(text.buffer, text.byteOffset, length);
  const target = new DataView(out.buffer, out.byteOffset, out.length);
  let at = start;
  for (let index = 0; index < length; ) {
    for (; index + 4 <= length; index += 4, at += 4) {
      const word = source.getInt32(index, true);
      if (!isPlain(word)) break;
      target.setInt32(at, word, true);
    }
    while (index < length) {
      const byte = source.getUint8(index++);
      const letter = ESCAPES[byte] as number;
      target.setUint8(at++, letter === 0 ? byte : BACKSLASH);
      if (letter === 0) continue;
      target.setUint8(at++, letter);
      if (letter === LETTER_U) {
        target.setInt32(at, HEX_DIGITS[byte] as number, true);
        at += 4;
      }
      break;
    }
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
