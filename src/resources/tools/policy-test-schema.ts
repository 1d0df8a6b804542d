import { z } from 'zod';
import type { Who } from '../../api/schemas/policy.js';
import { choice, complain, dictionary, isMapping, list, section, text, texts } from '../fields.js';
import { header, labels, metadata } from '../kinds/envelope.js';
import { traits } from '../kinds/user.js';
import { check } from '../validate.js';

export const isPolicyTest = (value: unknown): boolean => isMapping(value) && value.kind === 'policy_test';

/** Unlike a union, it reports the errors of the one schema that was meant. */
function chosen<T>(choose: (value: unknown) => z.ZodType<T>): z.ZodType<T> {
  return z.unknown().transform((written, context) => {
    const { value, remarks } = check(choose(written), written);
    for (const remark of remarks) complain(context, remark);
    return value as T;
  });
}

const person = { name: text, roles: texts.optional(), traits: traits.optional() };

/** Without roles or traits, a name stands for the `user` document of that name, if there is one. */
export type Described = string | z.output<z.ZodObject<typeof person>>;

const who = chosen<Described>((value) => (isMapping(value) ? section(person) : text));
const sessionKind = choice(['ssh', 'db']);
const mode = choice(['observer', 'moderator', 'peer']);
const verdict = choice(['allow', 'deny']);
const reviewState = choice(['APPROVED', 'DENIED'], {
  approve: 'APPROVED',
  approved: 'APPROVED',
  deny: 'DENIED',
  denied: 'DENIED',
});
const step = choice(['PENDING', 'APPROVED', 'DENIED', 'refused']);
const review = section({ reviewer: who, state: reviewState, reason: text.optional(), annotations: traits.optional() });
const object = section({ kind: choice(['table', 'view', 'procedure']), schema: text, name: text });

const QUESTIONS = {
  ssh: section({ user: who, ssh: section({ login: text, labels: labels.default({}) }), expect: verdict }),
  db: section({
    user: who,
    db: section({ user: text, name: text.default(''), labels: labels.default({}) }),
    expect: verdict,
  }),
  grants: section({
    user: who,
    grants: section({
      database: section({ name: text.default('db'), labels: labels.default({}) }),
      db_name: text,
      objects: list(object),
    }),
    expect: dictionary(texts),
  }),
  start: section({
    user: who,
    start: section({ kind: sessionKind, participants: list(section({ ...person, mode })).default([]) }),
    expect: choice(['start', 'wait']),
  }),
  join: section({ user: who, join: section({ kind: sessionKind, owner: who }), expect: list(mode) }),
  request: section({
    user: who,
    request: section({ roles: texts, reason: text.optional(), reviews: list(review).default([]) }),
    expect: chosen<'refused' | z.output<typeof step>[]>((value) =>
      value === 'refused' ? z.literal('refused') : list(step),
    ),
  }),
};

export type TestSpec = z.output<(typeof QUESTIONS)[keyof typeof QUESTIONS]>;

const ASKED = Object.keys(QUESTIONS) as (keyof typeof QUESTIONS)[];

const noQuestion = section(
  Object.fromEntries(['user', 'expect', ...ASKED].map((key) => [key, z.unknown().optional()])),
).transform((_spec, context) =>
  complain(context, { message: 'A test asks exactly one question.', hint: `Give one of: ${ASKED.join(', ')}.` }),
);

export const policyTestSchema = section({
  ...header('policy_test', ['v1']),
  metadata: metadata(),
  spec: chosen<TestSpec>((spec) => {
    const [question, second] = ASKED.filter((key) => isMapping(spec) && key in spec);
    return question && !second ? QUESTIONS[question] : noQuestion;
  }),
});

export type PolicyTest = z.output<typeof policyTestSchema>;

export function whoIs(described: Described, userNames: readonly string[]): Who {
  if (typeof described === 'string') return described;
  const { name, roles, traits } = described;
  return !roles && !traits && userNames.includes(name) ? name : { name, roles: roles ?? [], traits };
}
