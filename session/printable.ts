/** Controls (C0, DEL, C1), line separators, and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

/** Nearly all text has none of these, and this test costs less than the replacement. */
const NOT_PLAIN_ASCII = /[^ -~]/;

function escaped(character: string): string {
  const code = character.charCodeAt(0);
  return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16).padStart(4, '0')}`;
}

/** Someone's text as one line for another person's terminal. What could steer the terminal is shown as an escape. */
export function printable(text: string): string {
  return NOT_PLAIN_ASCII.test(text) ? text.replace(UNPRINTABLE, escaped) : text;
}

/** As `printable`, but line feeds and tabs stay. */
export function printableLines(text: string): string {
  return text.replace(UNPRINTABLE, (found) => (found === '\n' || found === '\t' ? found : escaped(found)));
}
