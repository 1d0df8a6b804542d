/** Nobody mistypes a name into something this long, and the distance costs the product of the lengths. */
const LONGEST_TYPO = 64;

/** A shorter word is near too many others: `v9` is one edit from every version. */
const SHORTEST_TYPO = 3;

/** Edits between two words, where swapping two neighbours is one edit. */
function distance(a: string, b: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const replaced = (previous[j - 1] ?? 0) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swapped = j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? (older[j - 2] ?? 0) + 1 : replaced;
      row.push(Math.min(replaced, swapped, (previous[j] ?? 0) + 1, (row[j - 1] ?? 0) + 1));
    }
    older = previous;
    previous = row;
  }
  return previous[b.length] ?? 0;
}

export function nearest(written: string, known: Iterable<string>): string | undefined {
  if (written.length < SHORTEST_TYPO || written.length > LONGEST_TYPO) return undefined;
  const word = written.trim().toLowerCase();
  let best: string | undefined;
  let least = Math.max(1, Math.floor(word.length / 3)) + 1;
  for (const candidate of known) {
    const edits = distance(word, candidate.toLowerCase());
    if (edits < least) [best, least] = [candidate, edits];
  }
  return best;
}

export function didYouMean(written: string, known: Iterable<string>): string | undefined {
  const found = nearest(written, known);
  return found === undefined ? undefined : `Did you mean \`${found}\`?`;
}

/** The likely fix for a word that is not among `known`: the nearest one, or else all of them. */
export function chooseFrom(written: string, known: readonly string[]): string {
  return didYouMean(written, known) ?? `Use one of: ${known.join(', ')}.`;
}
