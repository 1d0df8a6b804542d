import { Refusal } from '../../session/refusal.js';
import { type RuleContext, ruleFilter, rulesAllow, rulesMayAllow, type Verb } from '../policy/rules.js';
import type { Subject } from '../policy/subject.js';
import type { Directory } from '../resources/directory.js';
import type { Caller } from './routes.js';

/** What a caller's `rules` allow. The local administrator may do everything. */
export interface Rights {
  allows(kind: string, verb: Verb, context?: RuleContext): boolean;
  require(kind: string, verb: Verb, context?: RuleContext): void;
  /** Refuses when no row could be allowed, and otherwise gives the test for each row. */
  rows(kind: string, verb: Verb): (context: RuleContext) => boolean;
}

function notAllowed(subject: Subject, kind: string, verb: Verb, context?: RuleContext): Refusal {
  const word = verb === 'readnosecrets' ? 'read' : verb;
  const name = context?.resource?.metadata.name;
  return new Refusal(
    'denied',
    'denied_by_rules',
    `Your roles do not let you ${word} ${kind}${name ? `/${name}` : ''}.`,
    {
      hint: rulesMayAllow(subject, kind, verb)
        ? `A "where" in your rules for ${kind} does not allow this.`
        : `It takes a rule with resources: [${kind}] and verbs: [${word}].`,
    },
  );
}

export function rightsOf(directory: Directory, caller: Caller): Rights {
  if (caller.kind === 'admin') return { allows: () => true, require: () => {}, rows: () => () => true };
  const subject = directory.subjectOf(caller.identity);
  return {
    allows: (kind, verb, context) => rulesAllow(subject, kind, verb, context),
    require(kind, verb, context) {
      if (!rulesAllow(subject, kind, verb, context)) throw notAllowed(subject, kind, verb, context);
    },
    rows(kind, verb) {
      if (!rulesMayAllow(subject, kind, verb)) throw notAllowed(subject, kind, verb);
      return ruleFilter(subject, kind, verb);
    },
  };
}
