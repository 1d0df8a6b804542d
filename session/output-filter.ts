import { StringDecoder } from 'node:string_decoder';

/** Longer than any real sequence: two RGB colours with every attribute take about 60 characters. */
const MAX_PARAMETERS_LENGTH = 128;
/** No screen is larger, and terminals take time in proportion to a repeat count. */
const MAX_COUNT = 1000;

/**
 * Text, BS, HT, LF, VT, FF, CR, colours and erasing in a line. Every byte of every terminal session passes here, and
 * this shape, with ASCII and short colour codes tried first, is three times as fast as searching for the rest. The
 * bound keeps the matcher's stack small.
 */
const PLAIN_RUN = new RegExp(
  `[ -~]*(?:(?:\\x1b\\[(?:\\d\\d?m|[0-9;:]{0,${MAX_PARAMETERS_LENGTH}}m|[0-2]?K)|[\\b-\\r\\xa0-\\uffff]+)[ -~]*){0,8192}`,
  'y',
);
/** The final character is the second group. It is missing when the sequence is unfinished or broken. */
const CONTROL_SEQUENCE = new RegExp(`\\x1b\\[([ -?]{0,${MAX_PARAMETERS_LENGTH}})([@-~])?`, 'y');
const ESCAPE_SEQUENCE = /\x1b([ -/]{0,2})([0-~])?/y;
/** OSC, DCS, SOS, PM, APC, and the title sequence of screen and tmux. */
const STRING_OPENERS = ']PX^_k';
/** A line feed ends a string here, so that one left open cannot hide the rest of the session from its watchers. */
const STRING_END = /[\x07\n\x18\x1a\x1b\x9c]/g;

/** Saving the cursor, indexing, tab stops, reset, the keypad, and the ASCII and line-drawing character sets. */
const SAFE_ESCAPE = /^(?:[78DEHMc=>]|[()][B0])$/;
const COUNTED_FINALS = '@ABCDEFGILMPSTXZ`abde';
/** Positions, margins, erasing (but not the scrollback), tab stops, insert mode, cursor shape and soft reset. */
const SAFE_CONTROL = /^(?:\d{0,4}(?:;\d{0,4})?[Hfr]|[0-2]?J|[03]?g|[su]|4[hl]|[0-6]? q|!p)$/;
const ALTERNATE_SCREEN_MODES = new Set(['47', '1047', '1049']);
/** None of these makes a terminal send anything unasked, as mouse and focus reporting would. */
const SAFE_PRIVATE_MODES = new Set([...ALTERNATE_SCREEN_MODES, '1', '6', '7', '12', '25', '45', '66', '1048', '2004']);

export interface Filtered {
  /** It never ends inside a character or an escape sequence. */
  text: string;
  /** The text only writes lines: it changes no mode, and never moves the cursor up. */
  plain: boolean;
}

/**
 * Makes one person's terminal output safe for another's terminal, however it is cut into chunks. Only what draws is
 * let through, so clipboard access, titles, links, queries and whatever terminals learn next are all left out.
 */
export class OutputFilter {
  readonly #decoder = new StringDecoder('utf8');
  #unfinished = '';
  #inString = false;
  #alternateScreen = false;

  /** Whether a full-screen program has the terminal. */
  get alternateScreen(): boolean {
    return this.#alternateScreen;
  }

  push(data: Buffer | string): Filtered {
    const input = this.#unfinished + (typeof data === 'string' ? data : this.#decoder.write(data));
    this.#unfinished = '';
    const result = { text: '', plain: true };
    let at = 0;
    while (at < input.length) {
      if (this.#inString) {
        at = this.#skipString(input, at);
        continue;
      }
      PLAIN_RUN.lastIndex = at;
      if (PLAIN_RUN.test(input) && PLAIN_RUN.lastIndex > at) {
        result.text += input.slice(at, PLAIN_RUN.lastIndex);
        at = PLAIN_RUN.lastIndex;
        continue;
      }
      const { length, kept } = this.#readControl(input, at);
      if (kept) {
        result.text += kept;
        result.plain = false;
      }
      at += length;
    }
    return result;
  }

  /** Stops at the terminator, which is then read like any other control. */
  #skipString(input: string, at: number): number {
    STRING_END.lastIndex = at;
    if (!STRING_END.test(input)) return input.length;
    this.#inString = false;
    return STRING_END.lastIndex - 1;
  }

  #readControl(input: string, at: number): { length: number; kept?: string } {
    const first = input.charAt(at);
    if (first === '\x0e' || first === '\x0f') return { length: 1, kept: first };
    if (first !== '\x1b') return { length: 1 };

    const pattern = input[at + 1] === '[' ? CONTROL_SEQUENCE : ESCAPE_SEQUENCE;
    pattern.lastIndex = at;
    const [whole = first, body = '', final] = pattern.exec(input) ?? [];
    if (final === undefined) {
      if (at + whole.length === input.length) this.#unfinished = whole;
      return { length: whole.length };
    }
    const kept = pattern === CONTROL_SEQUENCE ? this.#controlSequence(body, final) : this.#escapeSequence(body + final);
    return { length: whole.length, kept };
  }

  #escapeSequence(name: string): string {
    if (name.length === 1 && STRING_OPENERS.includes(name)) this.#inString = true;
    if (name === 'c') this.#alternateScreen = false;
    return SAFE_ESCAPE.test(name) ? `\x1b${name}` : '';
  }

  #controlSequence(parameters: string, final: string): string {
    if (parameters.startsWith('?') && (final === 'h' || final === 'l')) {
      const modes = parameters
        .slice(1)
        .split(';')
        .filter((mode) => SAFE_PRIVATE_MODES.has(mode));
      if (modes.some((mode) => ALTERNATE_SCREEN_MODES.has(mode))) this.#alternateScreen = final === 'h';
      return modes.length > 0 ? `\x1b[?${modes.join(';')}${final}` : '';
    }
    if (COUNTED_FINALS.includes(final) && /^\d*$/.test(parameters)) {
      return `\x1b[${parameters && Math.min(Number(parameters), MAX_COUNT)}${final}`;
    }
    return SAFE_CONTROL.test(parameters + final) ? `\x1b[${parameters}${final}` : '';
  }
}
