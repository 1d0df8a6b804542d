import { z } from 'zod';

const name = z.string().max(512);
/** More than anyone asks about at once. The work grows with objects times roles. */
const MOST_ITEMS = 1000;
const names = z.array(name).max(MOST_ITEMS);

/** Anyone may imagine traits and labels, and a role may compile them as patterns on the thread that carries sessions. */
const MOST_IMAGINED_CHARACTERS = 4096;

const isSlowPattern = (value: string): boolean =>
  /\{\d+(,\d*)?\}/.test(value) || (value.includes('[') && /-(\\x\{|[\u0800-\uffff])/.test(value));

function imagined<T>(value: z.ZodType<T>): z.ZodType<Record<string, T>> {
  return z
    .record(z.string(), value)
    .refine(
      (all) => Object.entries(all).flat(2).join(' ').length <= MOST_IMAGINED_CHARACTERS,
      `Imagined traits or labels may take at most ${MOST_IMAGINED_CHARACTERS} characters. Ask about files, with -f.`,
    )
    .refine(
      (all) => !Object.values(all).flat().map(String).some(isSlowPattern),
      'An imagined trait or label cannot hold a counted repeat such as {3}, or a wide range of characters. Ask about files, with -f.',
    );
}

/** The name of a user, or someone imagined. */
export const Who = z.union([
  name,
  z.object({ name, roles: names.readonly(), traits: imagined(names.readonly()).optional() }),
]);
export type Who = z.infer<typeof Who>;

/** With `labels`, the target is imagined and need not exist. */
export const What = z.object({ name, labels: imagined(z.string()).optional() });
export type What = z.infer<typeof What>;

const object = z.object({ kind: z.enum(['table', 'view', 'procedure']), schema: name, name });
/** Left out, it is the caller, with the requests that they assume. */
const user = Who.optional();

export const Question = z.discriminatedUnion('about', [
  z.object({ about: z.literal('ssh'), user, node: What, login: name }),
  /** `dbUser` defaults to the person's name, and `dbName` to that. */
  z.object({ about: z.literal('db'), user, db: What, dbUser: name.optional(), dbName: name.optional() }),
  z.object({ about: z.literal('grants'), user, db: What, dbName: name, objects: z.array(object).max(MOST_ITEMS) }),
  z.object({ about: z.literal('join'), user, owner: Who, kind: z.enum(['ssh', 'db']) }),
  z.object({ about: z.literal('request'), user, roles: names, reason: z.string().max(4096).optional() }),
]);
export type Question = z.infer<typeof Question>;

export const Explained = z.object({
  allowed: z.boolean(),
  /** `allow` or `deny`; the join modes; each object's privileges; `refused`, or the states after the reviews. */
  answer: z.unknown(),
  /** For a refusal: the code that the audit log would have. */
  code: z.string().optional(),
  summary: z.string(),
  findings: z.array(
    z.object({
      effect: z.enum(['deny', 'allow', 'near', 'template', 'note']),
      role: z.string(),
      field: z.string(),
      /** `file:line`. For a server's role, the file is `role/NAME` as `get` prints it. */
      place: z.string(),
      text: z.string(),
    }),
  ),
  /** What will apply: options, moderators, thresholds. */
  terms: z.array(z.object({ name: z.string(), value: z.string() })),
});
export type Explained = z.infer<typeof Explained>;

/** `account` is a login or a database user. */
export const WhoCanQuestion = z.object({ kind: z.enum(['node', 'db']), target: What, account: name.optional() });
export type WhoCanQuestion = z.infer<typeof WhoCanQuestion>;

export const Reacher = z.object({
  user: z.string(),
  /** `now`, or after a request for the roles, or for this resource. */
  access: z.enum(['now', 'role request', 'resource request']),
  roles: z.array(z.string()),
  /** Logins, or database users. */
  accounts: z.array(z.string()),
  moderated: z.boolean(),
  /** A lock stops this for the moment. */
  locked: z.boolean(),
});
export type Reacher = z.infer<typeof Reacher>;
