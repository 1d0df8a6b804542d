import { expand } from '../expansion.js';
import type { HeldRole } from '../role.js';
import { isTemplate } from '../template.js';
import type { Traits } from '../values.js';

export type FieldPath = readonly (string | number)[];

/** What one line of one role has to do with the question. */
export interface Finding {
  /** `near` is a role that would allow but for one thing; `template` says what one expanded to. */
  effect: 'deny' | 'allow' | 'near' | 'template' | 'note';
  role: string;
  /** Below `spec`. */
  path: FieldPath;
  text: string;
}

export interface Explanation<Answer> {
  /** From the same function that the proxy calls. The findings only describe it. */
  answer: Answer;
  allowed: boolean;
  /** For a refusal: the code that the audit log would have. */
  code?: string | undefined;
  summary: string;
  findings: Finding[];
  /** What will apply: options, moderators, thresholds. */
  terms: [name: string, value: string][];
}

export function finding(effect: Finding['effect'], role: HeldRole, path: FieldPath, text: string): Finding {
  return { effect, role: role.name, path, text };
}

/** Longer lists are cut, so that a role with a thousand logins does not bury the answer. */
const MOST_LISTED = 12;

export function listed(values: Iterable<string>, none = 'nothing'): string {
  const all = [...values];
  const more = all.length > MOST_LISTED ? ` and ${all.length - MOST_LISTED} more` : '';
  return all.length > 0 ? all.slice(0, MOST_LISTED).join(', ') + more : none;
}

/** What each template among `written` gives this person. */
export function templateFindings(
  role: HeldRole,
  path: FieldPath,
  written: readonly string[],
  traits: Traits,
): Finding[] {
  return written.flatMap((source, index) => {
    if (!isTemplate(source)) return [];
    const { values, error } = expand([source], traits);
    const result =
      error === undefined ? `gives ${listed(values, 'nothing (no such trait, or no match)')}` : `fails: ${error}`;
    return finding('template', role, [...path, index], `${source} ${result}`);
  });
}

/** The path of the entry of a list that gives `name`, or of the list when no single entry does. */
export function entryFor(path: FieldPath, written: readonly string[], traits: Traits, name: string): FieldPath {
  const index = written.findIndex((source) =>
    expand([source], traits).values.some((one) => one === name || one === '*'),
  );
  return index < 0 ? path : [...path, index];
}
