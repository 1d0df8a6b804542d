export type Decoded = { text: string } | { line: number; message: string };

function encodingOf(bytes: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const [first, second] = bytes;
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  // Without a mark, YAML's own rule applies: the first character is ASCII, so its zero byte shows the order.
  if (first === 0) return 'utf-16be';
  return second === 0 ? 'utf-16le' : 'utf-8';
}

function lineAt(text: string, index: number): number {
  return text.slice(0, index).split('\n').length;
}

/** Files that were joined with `cat` have a byte-order mark at the start of a later line too. */
function normalised(text: string): string {
  return text.replace(/\r{1,2}\n|\r/g, '\n').replace(/^\ufeff+/gm, '');
}

/** A text file's characters, with line feeds for line endings, or what stops it from being read. */
export function decodeText(bytes: Uint8Array): Decoded {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = normalised(new TextDecoder(encoding, { fatal: true }).decode(bytes));
  } catch {
    const lossy = normalised(new TextDecoder(encoding).decode(bytes));
    return {
      line: lineAt(lossy, lossy.indexOf('\ufffd')),
      message: `This line is not valid ${encoding.toUpperCase()}; it may be in a legacy code page.`,
    };
  }
  const zero = text.indexOf('\0');
  if (zero >= 0) return { line: lineAt(text, zero), message: 'This is binary data, or text in UTF-32.' };
  return { text };
}
