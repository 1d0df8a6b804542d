import { ExpressionError } from '../errors.js';

export interface Token {
  type: 'name' | 'string' | 'symbol' | 'end';
  /** For a string, its value. */
  text: string;
  at: number;
}

const SPACE = /\s*/y;
const NAME = /[\p{L}_][\p{L}\p{N}_]*/uy;
const SYMBOL = /==|!=|&&|\|\||[!()[\],.]/y;
const NUMERIC_ESCAPE = /\\(?:x([\da-fA-F]{2})|([0-3][0-7]{2})|u([\da-fA-F]{4})|U([\da-fA-F]{8}))/y;

const ESCAPES: ReadonlyMap<string, string> = new Map(
  Object.entries({ a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v', '\\': '\\', '"': '"' }),
);

const HINTS: readonly [RegExp, string][] = [
  [/['‘’“”]/, 'Strings take straight double quotes or back-quotes.'],
  [/=/, 'Compare with ==.'],
  [/&/, 'Write && for "and".'],
  [/\|/, 'Write || for "or".'],
  [/[-/:]/, 'Write a key with such characters in brackets: labels["my-key"].'],
  [/\d/, 'There are no numbers; put it in double quotes.'],
];

function matchAt(pattern: RegExp, source: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(source);
}

/** The bytes that the escape at `at` stands for, and its length. In Go, `\x` and octal escapes are single bytes. */
function escapeAt(source: string, at: number): { bytes: Buffer; length: number } {
  const simple = ESCAPES.get(source.charAt(at + 1));
  if (simple !== undefined) return { bytes: Buffer.from(simple), length: 2 };
  const [whole, hex, octal, short, long] = matchAt(NUMERIC_ESCAPE, source, at) ?? [];
  if (whole === undefined) return { bytes: Buffer.from('\\'), length: 1 };
  if (hex) return { bytes: Buffer.of(Number.parseInt(hex, 16)), length: whole.length };
  if (octal) return { bytes: Buffer.of(Number.parseInt(octal, 8)), length: whole.length };
  const code = Number.parseInt(short ?? long ?? '', 16);
  if (code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff)) {
    throw new ExpressionError('This escape is not a Unicode character.', at);
  }
  return { bytes: Buffer.from(String.fromCodePoint(code)), length: whole.length };
}

function quotedAt(source: string, start: number): { text: string; end: number } {
  const pieces: Buffer[] = [];
  let at = start + 1;
  for (;;) {
    const plain = matchAt(/[^"\\\n]*/y, source, at)?.[0] ?? '';
    pieces.push(Buffer.from(plain));
    at += plain.length;
    if (source[at] === '"') return { text: Buffer.concat(pieces).toString(), end: at + 1 };
    if (source[at] !== '\\') throw new ExpressionError('This string has no closing quote.', start);
    const { bytes, length } = escapeAt(source, at);
    pieces.push(bytes);
    at += length;
  }
}

function rawAt(source: string, start: number): { text: string; end: number } {
  const close = source.indexOf('`', start + 1);
  if (close < 0) throw new ExpressionError('This string has no closing back-quote.', start);
  return { text: source.slice(start + 1, close).replaceAll('\r', ''), end: close + 1 };
}

/** The last token is always `end`. */
export function tokenise(source: string, from = 0): Token[] {
  const tokens: Token[] = [];
  let at = from;
  for (;;) {
    at += matchAt(SPACE, source, at)?.[0].length ?? 0;
    if (at >= source.length) return [...tokens, { type: 'end', text: '', at }];
    if (source[at] === '"' || source[at] === '`') {
      const { text, end } = source[at] === '"' ? quotedAt(source, at) : rawAt(source, at);
      tokens.push({ type: 'string', text, at });
      at = end;
      continue;
    }
    const name = matchAt(NAME, source, at)?.[0];
    const text = name ?? matchAt(SYMBOL, source, at)?.[0];
    if (text === undefined) {
      const character = String.fromCodePoint(source.codePointAt(at) ?? 0);
      throw new ExpressionError(`Unexpected ${character}.`, at, HINTS.find(([kind]) => kind.test(character))?.[1]);
    }
    tokens.push({ type: name ? 'name' : 'symbol', text, at });
    at += text.length;
  }
}
