import { nodesOf } from './expression/compile.js';
import { parse, type Syntax } from './expression/parser.js';
import type { Target } from './reach.js';
import type { Conditions } from './role.js';
import { loginsOn } from './ssh.js';
import type { Subject } from './subject.js';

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

function keysOf({ node, source }: Conditions): (string | undefined)[] {
  return [...(node.selector?.clauses ?? []).map(({ key }) => key), ...keysIn(source.node_labels_expression)];
}

/** `loginsOn` for one listing. Nodes that agree on every label that the roles read share one answer. */
export function loginsForListing(subject: Subject): (node: Target) => string[] {
  const keys = new Set(subject.roles.flatMap(({ allow, deny }) => [...keysOf(allow), ...keysOf(deny)]));
  // With a request for resources, a node's name matters too.
  if (subject.only || keys.has(undefined)) return (node) => loginsOn(subject, node);
  const answers = new Map<string, string[]>();
  return (node) => {
    if (answers.size >= MOST_ANSWERS) return loginsOn(subject, node);
    const read = JSON.stringify(Object.entries(node.metadata.labels ?? {}).filter(([key]) => keys.has(key)));
    const logins = answers.get(read) ?? loginsOn(subject, node);
    answers.set(read, logins);
    return logins;
  };
}
