import { z } from 'zod';

const name = z.string().min(1).max(255);

export const DatabaseLoginRequest = z.object({
  dbUser: name.optional(),
  dbName: name.optional(),
  /** The connections may be for any user and name that the roles allow, so a passkey is due if it is for any. */
  anyTarget: z.boolean().optional(),
});
export type DatabaseLoginRequest = z.infer<typeof DatabaseLoginRequest>;

export const DatabaseLogin = z.object({
  type: z.literal('certificate'),
  certificate: z.string(),
  /** Until when it opens connections, in milliseconds. */
  expires: z.number(),
  mfa: z.boolean(),
  /** As asked for, or else chosen from what the roles allow. */
  dbUser: z.string(),
  dbName: z.string(),
});
export type DatabaseLogin = z.infer<typeof DatabaseLogin>;

/** One line of the answer. A link comes first when a passkey is needed; the last line is one of the other two. */
export const DatabaseLoginStep = z.discriminatedUnion('type', [
  z.object({ type: z.literal('mfa'), link: z.string() }),
  z.object({ type: z.literal('refused'), code: z.string(), message: z.string(), hint: z.string().optional() }),
  DatabaseLogin,
]);
export type DatabaseLoginStep = z.infer<typeof DatabaseLoginStep>;

export const ObjectRow = z.object({
  kind: z.enum(['table', 'view', 'procedure']),
  database: z.string(),
  schema: z.string(),
  name: z.string(),
  /** False when no import rule gives it a label. */
  imported: z.boolean(),
  labels: z.record(z.string(), z.string()),
  privileges: z.array(z.string()),
});
export type ObjectRow = z.infer<typeof ObjectRow>;

export const FindingRow = z.object({
  check: z.string(),
  status: z.enum(['ok', 'warning', 'failed']),
  detail: z.string(),
  fixes: z.array(z.object({ where: z.string(), lines: z.array(z.string()) })),
});
export type FindingRow = z.infer<typeof FindingRow>;
