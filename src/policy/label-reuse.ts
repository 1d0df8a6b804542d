import { nodesOf } from './expression/compile.js';
import { parse, type Syntax } from './expression/parser.js';
import { memo } from './memo.js';
import type { Test } from './pattern.js';
import type { Target } from './reach.js';
import type { Conditions } from './role.js';
import { loginsOn } from './ssh.js';
import type { Subject } from './subject.js';
import { labelOf } from './values.js';

type Reader = (value: string) => string;

/** Past this many, the nodes mostly differ, and looking for a shared answer costs more than it saves. */
const MOST_ANSWERS = 1000;

const isLabels = (node: Syntax): boolean => node.type === 'name' && node.parts.join('.') === 'labels';

/** The label keys that an expression reads. Undefined stands for one that is known only when it runs. */
function keysIn(expression: string | undefined): (string | undefined)[] {
  return [...(expression?.trim() ? nodesOf(parse(expression)) : [])].flatMap((node) => {
    if (node.type === 'call') return node.name === 'labels_matching' ? [undefined] : [];
    if (node.type === 'index')
      return isLabels(node.of) ? [node.key.type === 'string' ? node.key.value : undefined] : [];
    return node.type === 'name' && node.parts[0] === 'labels' ? node.parts.slice(1) : [];
  });
}

/** For each label that the roles read, all that they can tell about a value: which selectors it meets, or else itself. */
function readersOf(blocks: readonly Conditions[], inExpressions: readonly string[]): [string, Reader][] {
  const tests = new Map<string, Test[]>();
  for (const { key, test } of blocks.flatMap(({ node }) => node.selector?.clauses ?? [])) {
    tests.set(key, [...(tests.get(key) ?? []), test]);
  }
  const readers = new Map<string, Reader>();
  for (const [key, ofKey] of tests) {
    readers.set(
      key,
      memo(MOST_ANSWERS, (value) => ofKey.map((test) => Number(test(value))).join('')),
    );
  }
  for (const key of inExpressions) readers.set(key, JSON.stringify);
  return [...readers];
}

/** `loginsOn` for one listing. Nodes that the roles cannot tell apart share one answer. */
export function loginsForListing(subject: Subject): (node: Target) => string[] {
  const blocks = subject.roles.flatMap(({ allow, deny }) => [allow, deny]);
  const inExpressions = blocks.flatMap(({ source }) => keysIn(source.node_labels_expression));
  // With a request for resources, a node's name matters too.
  if (subject.only || !inExpressions.every((key) => key !== undefined)) return (node) => loginsOn(subject, node);
  const readers = readersOf(blocks, inExpressions);
  const answers = new Map<string, string[]>();
  return (node) => {
    if (answers.size >= MOST_ANSWERS) return loginsOn(subject, node);
    let seen = '';
    for (const [key, read] of readers) {
      const value = labelOf(node.metadata.labels ?? {}, key);
      seen += value === undefined ? ',' : `${read(value)},`;
    }
    const logins = answers.get(seen) ?? loginsOn(subject, node);
    answers.set(seen, logins);
    return logins;
  };
}
