export type Labels = Readonly<Record<string, string>>;
export type Traits = Readonly<Record<string, readonly string[]>>;

/** Who someone is, apart from what their roles say. */
export interface Person {
  name: string;
  roleNames: readonly string[];
  traits: Traits;
}

const NONE: readonly string[] = [];

/** Nothing that an object inherits is a string, so `constructor` and `__proto__` are ordinary keys. */
export function labelOf(labels: Labels, key: string): string | undefined {
  const value = labels[key];
  return typeof value === 'string' ? value : undefined;
}

/** Nothing that an object inherits is an array. */
export function traitOf(traits: Traits, key: string): readonly string[] {
  const values = traits[key];
  return Array.isArray(values) ? values : NONE;
}

/** By code unit, so that the order is the same on every machine. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

export function unique<T>(values: Iterable<T>): T[] {
  return [...new Set(values)];
}

export function sortedSet(values: Iterable<string>): string[] {
  return unique(values).sort();
}
