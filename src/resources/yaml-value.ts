import { type Alias, isAlias, isMap, isNode, isScalar, isSeq, type Node, type Scalar, type YAMLMap } from 'yaml';
import type { Path } from './problem.js';

/** The deepest field of any resource is at level 8. */
export const MAX_DEPTH = 64;
/** Values that aliases may add to one file. Shared label sets add hundreds; a "billion laughs" file adds billions. */
export const MAX_ALIASED_VALUES = 100_000;
/** The same for their text, since one long string can be named many times. */
export const MAX_ALIASED_CHARACTERS = 8 * 1024 * 1024;

export interface Fault {
  offset: number;
  path: Path;
  message: string;
  hint?: string | undefined;
}

/** What is left of the limits on aliases, shared by the documents of a file. */
export interface AliasBudget {
  values: number;
  characters: number;
}

export interface Converted {
  value: unknown;
  faults: Fault[];
  /** Where the value at a path, or its nearest ancestor, is written. */
  offsetOf(path: Path): number;
}

const PLAIN_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)$/;

/** Between braces, YAML joins such a comment to the key on the next line, without an error. */
const FOREIGN_COMMENT = /^\/\/|^\/\*.*\*\//;

const startOf = (node: unknown): number => (isNode(node) ? (node.range?.[0] ?? 0) : 0);
const textOf = (scalar: Scalar): string => scalar.source ?? String(scalar.value);
const isMerge = (key: unknown): boolean => isScalar(key) && key.type === 'PLAIN' && key.source === '<<';

/** A number or boolean only when that loses nothing: `1.10`, `007` and `True` stay the text that was typed. */
function scalarValue(scalar: Scalar): unknown {
  const { value } = scalar;
  if (value === null || typeof value === 'string') return value;
  const plain = typeof value === 'boolean' || (typeof value === 'number' && Number.isFinite(value));
  return plain && String(value) === scalar.source ? value : textOf(scalar);
}

/** Turns a parsed YAML node into plain data, resolving aliases and merge keys within the budget. */
export function convert(root: unknown, budget: AliasBudget, lineAt: (offset: number) => number): Converted {
  const faults: Fault[] = [];
  const anchors = new Map<string, Node>();
  const targets = new Map<Alias, Node>();
  let stopped = false;

  function fault(node: unknown, path: Path, message: string, hint?: string): null {
    if (!stopped) faults.push({ offset: startOf(node), path, message, hint });
    return null;
  }

  function stop(node: unknown, message: string, hint: string): null {
    fault(node, [], message, hint);
    stopped = true;
    return null;
  }

  function aliasValue(alias: Alias, path: Path, depth: number): unknown {
    const target = targets.get(alias) ?? anchors.get(alias.source);
    if (!target) {
      const hint = 'Put a value that starts with * in quotes. An anchor serves only its own document.';
      return fault(alias, path, `There is no anchor for the alias *${alias.source}.`, hint);
    }
    targets.set(alias, target);
    return nodeValue(target, path, depth + 1, true);
  }

  function mapValue(map: YAMLMap, path: Path, depth: number, aliased: boolean): unknown {
    const entries = new Map<string, unknown>();
    const written = new Map<string, unknown>();
    for (const { key, value } of map.items) {
      if (isMap(key) || isSeq(key)) {
        return fault(map, path, 'A key must be plain text.', "Put a template in quotes: '{{internal.logins}}'.");
      }
      const name = String(nodeValue(key, path, depth + 1, aliased) ?? (isScalar(key) ? textOf(key) : ''));
      if (written.has(name) && !aliased) {
        const first = lineAt(startOf(written.get(name)));
        const hint = name === 'kind' ? 'Put a line with --- between documents.' : 'Keep one of them.';
        fault(key, [...path, name], `Duplicate key: it is also on line ${first}.`, hint);
      }
      written.set(name, key);
      if (isMerge(key)) merge(entries, nodeValue(value, path, depth + 1, aliased), key, path);
      else entries.set(name, nodeValue(value, [...path, name], depth + 1, aliased));
    }
    return Object.fromEntries(entries);
  }

  function merge(entries: Map<string, unknown>, sources: unknown, key: unknown, path: Path): void {
    for (const source of Array.isArray(sources) ? sources : [sources]) {
      if (typeof source !== 'object' || source === null || Array.isArray(source)) {
        fault(key, path, 'Only mappings can be merged with <<.');
        continue;
      }
      for (const [name, value] of Object.entries(source)) if (!entries.has(name)) entries.set(name, value);
    }
  }

  function nodeValue(node: unknown, path: Path, depth: number, aliased: boolean): unknown {
    if (stopped || !isNode(node)) return null;
    if (depth > MAX_DEPTH) {
      return stop(node, `This is nested more than ${MAX_DEPTH} levels deep.`, 'Does an alias refer to itself?');
    }
    if (aliased) {
      budget.values--;
      if (isScalar(node)) budget.characters -= textOf(node).length;
      if (budget.values < 0 || budget.characters < 0) {
        const limit = `${MAX_ALIASED_VALUES} values or ${MAX_ALIASED_CHARACTERS} characters`;
        return stop(node, `Aliases expand to more than ${limit}.`, 'Write the values out, or split the file.');
      }
    }
    if (isAlias(node)) return aliasValue(node, path, depth);
    // YAML reads a leading ! as a tag and drops it, which would turn `! contains(…)` into its opposite.
    if (node.tag !== undefined && !PLAIN_TAG.test(node.tag)) {
      return fault(node, path, 'A value that starts with ! is a YAML tag.', 'Put it in single quotes.');
    }
    if (node.anchor && !aliased) anchors.set(node.anchor, node);
    if (isScalar(node) && node.type === 'PLAIN' && FOREIGN_COMMENT.test(textOf(node))) {
      return fault(
        node,
        path,
        'This is not a comment in YAML or JSON.',
        'Start a comment with #, or put a value in quotes.',
      );
    }
    if (isScalar(node)) return scalarValue(node);
    if (isMap(node)) return mapValue(node, path, depth, aliased);
    return node.items.map((item, index) => nodeValue(item, [...path, index], depth + 1, aliased));
  }

  function offsetOf(path: Path): number {
    let node = root;
    let offset = startOf(root);
    for (const step of path) {
      if (isAlias(node)) node = targets.get(node);
      const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && textOf(key) === step) : undefined;
      const item = isSeq(node) && typeof step === 'number' ? node.items[step] : undefined;
      if (!pair && !item) break;
      offset = startOf(pair ? pair.key : item);
      node = pair ? pair.value : item;
    }
    return offset;
  }

  return { value: nodeValue(root, [], 0, false), faults, offsetOf };
}
