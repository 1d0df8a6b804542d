import { Document, Scalar, visit } from 'yaml';

/** Lines that a block scalar keeps exactly, such as a certificate or a long expression. */
const TIDY_LINES = /^[!-~](?:[ -~]|(?<! )\n(?!\n|$))*\n?$/;
/** A terminal would obey these, or the reader would drop them. JSON's own escapes cover the rest. */
const UNSAFE = /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/g;

function needsEscapes(text: string): boolean {
  return text === '<<' || text.search(UNSAFE) >= 0 || (/[\n\t]/.test(text) && !TIDY_LINES.test(text));
}

/** One YAML document that the reader, and YAML 1.1 readers too, take back as the same value. */
export function renderYaml(value: unknown): string {
  const document = new Document(value, { aliasDuplicateObjects: false, compat: 'yaml-1.1' });
  visit(document, {
    Scalar(_key, scalar) {
      if (typeof scalar.value === 'string' && needsEscapes(scalar.value)) scalar.type = Scalar.QUOTE_DOUBLE;
    },
  });
  const text = document.toString({ lineWidth: 0, singleQuote: true, doubleQuotedAsJSON: true, blockQuote: 'literal' });
  return text.replace(UNSAFE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
