const CTRL_C = 0x03;
const CR = 0x0d;
const LF = 0x0a;
const TILDE = 0x7e;
const DOT = 0x2e;

/** The start of a terminal's answer, or of a paste, whose rest is still to come. */
const UNFINISHED = /\x1b(?:\[[ -?]*|[P\]][^\x07\x1b]*|\[200~[^\x1b]*)?$/;
/** The rest of an answer follows at once. A key that comes later is a person's, after a stray Escape. */
const UNFINISHED_MS = 300;
const MAX_UNFINISHED_LENGTH = 256;

export type Shortcut = 'leave' | 'terminate';

/**
 * Reads an observer's or a moderator's keys. Only a lone key press is a shortcut: a terminal's answers and pasted
 * text hold `c` and `t` too. With `lines`, for input that is no terminal, the key may be followed by a line ending.
 */
export function watcherKeys({ lines }: { lines: boolean }): (chunk: Uint8Array, now: number) => Shortcut | undefined {
  let unfinished = { text: '', at: 0 };
  return (chunk, now) => {
    const text = (now - unfinished.at < UNFINISHED_MS ? unfinished.text : '') + new TextDecoder().decode(chunk);
    unfinished = { text: UNFINISHED.exec(text.slice(-MAX_UNFINISHED_LENGTH))?.[0] ?? '', at: now };
    if (chunk.includes(CTRL_C)) return 'leave';
    const key = lines ? text.replace(/\r?\n$/, '') : text;
    if (key === 'c') return 'leave';
    return key === 't' ? 'terminate' : undefined;
  };
}

/** Reads a peer's keys. As in OpenSSH, Enter `~.` leaves and Enter `~~` types one tilde. */
export function peerKeys(): (chunk: Uint8Array) => { input: Uint8Array; leave: boolean } {
  let state: 'line-start' | 'tilde' | 'in-line' = 'line-start';
  return (chunk) => {
    const input: number[] = [];
    for (const byte of chunk) {
      if (state === 'line-start' && byte === TILDE) {
        state = 'tilde';
        continue;
      }
      if (state === 'tilde' && byte === DOT) return { input: Uint8Array.from(input), leave: true };
      if (state === 'tilde' && byte !== TILDE) input.push(TILDE);
      input.push(byte);
      state = byte === CR || byte === LF ? 'line-start' : 'in-line';
    }
    return { input: Uint8Array.from(input), leave: false };
  };
}
