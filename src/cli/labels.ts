import { InvalidArgumentError } from 'commander';
import { listArgument } from './arguments.js';

export function formatLabels(labels: Readonly<Record<string, string>> = {}): string {
  return Object.entries(labels)
    .map(([key, value]) => `${key}=${value}`)
    .sort()
    .join(',');
}

/** For an option that takes `key=value,key=value` and may be repeated. */
export function pairList(text: string, earlier: readonly [string, string][] = []): [string, string][] {
  const pairs = listArgument(text).map((pair): [string, string] => {
    const at = pair.indexOf('=');
    if (at < 1) throw new InvalidArgumentError('Write key=value, with commas between pairs.');
    return [pair.slice(0, at), pair.slice(at + 1)];
  });
  return [...earlier, ...pairs];
}

/** For an option that may be repeated, and whose value may hold commas. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** A key that is given several times has several values. */
export function groupPairs(pairs: readonly [string, string][] = []): Record<string, string[]> {
  const valuesOf = (wanted: string): string[] => pairs.flatMap(([key, value]) => (key === wanted ? [value] : []));
  return Object.fromEntries(pairs.map(([key]) => [key, valuesOf(key)]));
}
