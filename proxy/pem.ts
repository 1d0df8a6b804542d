const BEGIN = '-----BEGIN CERTIFICATE-----';
const END = '-----END CERTIFICATE-----';

/** By the length that its encoding states. Parsing each of a large bundle would take a long time at every load. */
function isWhole(lines: string): boolean {
  const der = Buffer.from(lines, 'base64');
  const lengthBytes = (der[1] ?? 0) - 0x80;
  if (der[0] !== 0x30 || lengthBytes < 1 || lengthBytes > 3 || der.length < 2 + lengthBytes) return false;
  return der.length === 2 + lengthBytes + der.readUIntBE(2, lengthBytes);
}

/**
 * The certificates of a text, in the form that OpenSSL needs: YAML folds the lines of one that was pasted between
 * quotes, and OpenSSL skips such a one in silence. Undefined if one is cut short.
 */
export function certificatesIn(pem: string): string[] | undefined {
  const bodies = pem
    .split(BEGIN)
    .slice(1)
    .map((rest) =>
      rest
        .slice(0, Math.max(rest.indexOf(END), 0))
        .trim()
        .replace(/\s+/g, '\n'),
    );
  return bodies.every(isWhole) ? bodies.map((lines) => `${BEGIN}\n${lines}\n${END}\n`) : undefined;
}
