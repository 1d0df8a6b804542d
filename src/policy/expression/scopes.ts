import { EvaluationError } from '../errors.js';
import type { Labels, Person, Traits } from '../values.js';
import { commonFunctions, labelsMatching } from './functions.js';
import { asString, type Builtin, type Scope, type Typed } from './typed.js';

function scope<E>(variables: Record<string, Typed<E>>, functions: Record<string, Builtin<E>> = {}): Scope<E> {
  return {
    variables: new Map(Object.entries(variables)),
    functions: new Map(Object.entries({ ...commonFunctions<E>(), ...functions })),
  };
}

export interface LabelFacts {
  labels: Labels;
  user: Person;
}

export const labelScope = scope<LabelFacts>(
  {
    labels: { type: 'labels', run: (facts) => facts.labels },
    'user.metadata.name': { type: 'string', run: (facts) => facts.user.name },
    'user.spec.traits': { type: 'traits', run: (facts) => facts.user.traits },
  },
  { labels_matching: labelsMatching() },
);

export const joinFilterScope = scope<Person>({
  'user.name': { type: 'string', run: (user) => user.name },
  'user.roles': { type: 'list', run: (user) => user.roleNames },
  'user.spec.name': { type: 'string', run: (user) => user.name },
  'user.spec.roles': { type: 'list', run: (user) => user.roleNames },
});

export interface ReviewerFacts {
  reviewer: Person;
  request: { roles: readonly string[]; reason: string; systemAnnotations: Traits };
}

export interface ReviewFacts extends ReviewerFacts {
  review: { reason: string; annotations: Traits };
}

const reviewerVariables: Record<string, Typed<ReviewerFacts>> = {
  'reviewer.roles': { type: 'list', run: (facts) => facts.reviewer.roleNames },
  'reviewer.traits': { type: 'traits', run: (facts) => facts.reviewer.traits },
  'request.roles': { type: 'list', run: (facts) => facts.request.roles },
  'request.reason': { type: 'string', run: (facts) => facts.request.reason },
  'request.system_annotations': { type: 'traits', run: (facts) => facts.request.systemAnnotations },
};

export const reviewerScope = scope(reviewerVariables);

export const thresholdScope = scope<ReviewFacts>({
  ...reviewerVariables,
  'review.reason': { type: 'string', run: (facts) => facts.review.reason },
  'review.annotations': { type: 'traits', run: (facts) => facts.review.annotations },
});

export interface RuleResource {
  kind: string;
  version?: string | undefined;
  metadata: { name: string; description?: string | undefined; labels?: Labels | undefined };
  spec?: unknown;
}

/** A live or recorded session. A `where` that reads a field which is left out here cannot be evaluated. */
export interface RuleSession {
  id: string;
  kind: string;
  /** The owner. */
  user: string;
  /** Everyone who took part, the owner included. */
  participants: readonly string[];
  login?: string | undefined;
  target?: string | undefined;
  state?: string | undefined;
}

/** What a rule is asked about. */
export interface RuleContext {
  resource?: RuleResource | undefined;
  session?: RuleSession | undefined;
}

export interface RuleFacts extends RuleContext {
  user: Person;
}

function present<T>(value: T | undefined, name: string): T {
  if (value === undefined) throw new EvaluationError(`there is no ${name} to look at here`);
  return value;
}

const resourceOf = (facts: RuleFacts): RuleResource => present(facts.resource, 'resource');
const sessionOf = (facts: RuleFacts): RuleSession => present(facts.session, 'session');

/** Our names and Teleport's for the text fields of a session. */
const SESSION_FIELDS: Readonly<Record<string, Exclude<keyof RuleSession, 'participants'>>> = {
  id: 'id',
  sid: 'id',
  session_id: 'id',
  kind: 'kind',
  user: 'user',
  host_user: 'user',
  login: 'login',
  target: 'target',
  hostname: 'target',
  server_hostname: 'target',
  state: 'state',
};

function sessionVariables(prefix: string): Record<string, Typed<RuleFacts>> {
  const variables: Record<string, Typed<RuleFacts>> = {
    // Teleport's sessions have many more fields. Such a rule loads, with a warning, and cannot be evaluated.
    [prefix]: { type: 'open', run: () => present(undefined, 'such session field') },
    [`${prefix}.participants`]: { type: 'list', run: (facts) => sessionOf(facts).participants },
  };
  for (const [name, field] of Object.entries(SESSION_FIELDS)) {
    variables[`${prefix}.${name}`] = { type: 'string', run: (facts) => present(sessionOf(facts)[field], name) };
  }
  return variables;
}

export const SESSION_PREFIXES: readonly string[] = ['session', 'ssh_session', 'session_tracker'];

export const ruleScope = scope<RuleFacts>({
  'user.metadata.name': { type: 'string', run: (facts) => facts.user.name },
  'user.spec.roles': { type: 'list', run: (facts) => facts.user.roleNames },
  'user.spec.traits': { type: 'traits', run: (facts) => facts.user.traits },
  'resource.kind': { type: 'string', run: (facts) => resourceOf(facts).kind },
  'resource.version': { type: 'string', run: (facts) => resourceOf(facts).version ?? '' },
  'resource.metadata.name': { type: 'string', run: (facts) => resourceOf(facts).metadata.name },
  'resource.metadata.description': { type: 'string', run: (facts) => resourceOf(facts).metadata.description ?? '' },
  'resource.metadata.labels': { type: 'labels', run: (facts) => resourceOf(facts).metadata.labels ?? {} },
  'resource.spec': { type: 'open', run: (facts) => resourceOf(facts).spec },
  ...Object.assign({}, ...SESSION_PREFIXES.map(sessionVariables)),
});

export interface QueryFacts {
  name: string;
  labels: Labels;
  /** Other text that `search` looks through. */
  description: string;
}

/** Whether each word is somewhere in the name, the description or the labels, in any case. */
export function searchFinds({ name, description, labels }: QueryFacts, words: readonly string[]): boolean {
  const text = [name, description, ...Object.entries(labels).flat()].join('\n').toLowerCase();
  return words.every((word) => text.includes(word.toLowerCase()));
}

export const queryScope = scope<QueryFacts>(
  {
    name: { type: 'string', run: (facts) => facts.name },
    labels: { type: 'labels', run: (facts) => facts.labels },
    'resource.metadata.name': { type: 'string', run: (facts) => facts.name },
    'resource.metadata.labels': { type: 'labels', run: (facts) => facts.labels },
  },
  {
    labels_matching: labelsMatching(),
    exists: {
      usage: 'exists(labels["key"])',
      arity: 1,
      compile(label) {
        const value = asString(label);
        return { type: 'boolean', run: (facts) => value(facts) !== '' };
      },
    },
    search: {
      usage: 'search(word, …)',
      arity: undefined,
      compile(...args) {
        const words = args.map(asString);
        const run = (facts: QueryFacts): boolean =>
          searchFinds(
            facts,
            words.map((word) => word(facts)),
          );
        return { type: 'boolean', run };
      },
    },
  },
);
