import { z } from 'zod';

/** Every event has these; the other fields depend on `event`. */
export const auditRecordSchema = z.looseObject({
  event: z.string(),
  code: z.string(),
  time: z.string(),
  user: z.string(),
  sid: z.string().optional(),
  /** Unique in the cluster. */
  uid: z.string(),
  /** The run of the instance that wrote it, and its place in that run. */
  chain: z.string(),
  seq: z.number(),
  hash: z.string(),
});
export type AuditRecord = z.infer<typeof auditRecordSchema>;

export const instantSchema = z.iso.datetime({ offset: true });

const name = z.string().min(1).max(1024);

const auditFilterSchema = z.object({
  /** Inclusive. */
  since: instantSchema.optional(),
  /** Exclusive. */
  until: instantSchema.optional(),
  user: name.optional(),
  /** Names or codes, separated by commas. A name may end in `*`. */
  event: name.optional(),
  sid: name.optional(),
});
export type AuditFilterQuery = z.infer<typeof auditFilterSchema>;

export const pageQuerySchema = z.object({
  limit: z.coerce.number().int().min(1).max(1000).default(100),
  /** The `next` of the page before. */
  cursor: z.string().max(256).optional(),
});

/** `GET /v1/audit/events`, newest first. A page may be short, even empty, and still have a `next`. */
export const auditPageQuerySchema = auditFilterSchema.extend(pageQuerySchema.shape);
export const auditPageSchema = z.object({ events: z.array(auditRecordSchema), next: z.string().optional() });
export type AuditPage = z.infer<typeof auditPageSchema>;

/** `GET /v1/audit/stream`, oldest first, one event to a line. */
export const auditStreamQuerySchema = auditFilterSchema.extend({ follow: z.stringbool().default(false) });

export const checkpointSchema = z.object({
  /** `head` vouches for a chain up to `seq`; `floor` says that retention removed it up to there. */
  purpose: z.enum(['head', 'floor']),
  chain: z.string(),
  /** The chain that was newest when this one began. */
  follows: z.string().optional(),
  seq: z.number().int().nonnegative(),
  hash: z.string(),
  /** For a head, when it was signed. For a floor, the time of the last event removed. */
  time: z.string(),
  signature: z.string(),
});
export type Checkpoint = z.infer<typeof checkpointSchema>;

/** `POST /v1/audit/checkpoint`. */
export const checkpointExportSchema = z.object({
  version: z.literal(1, 'This is not a checkpoint file that this version of Chaperone reads'),
  public_key: z.string(),
  checkpoints: z.array(checkpointSchema).min(1),
});
export type CheckpointExport = z.infer<typeof checkpointExportSchema>;

const auditProblemSchema = z.object({
  kind: z.enum(['changed', 'removed', 'reordered', 'inserted', 'rewritten', 'checkpoint', 'recording']),
  chain: z.string(),
  /** The first event that is affected. */
  seq: z.number().optional(),
  message: z.string(),
});
export type AuditProblem = z.infer<typeof auditProblemSchema>;

/** `POST /v1/audit/verify`. */
export const verifyRequestSchema = z.object({ checkpoint: checkpointExportSchema.optional() });
export const verifyReportSchema = z.object({
  ok: z.boolean(),
  events: z.number(),
  chains: z.number(),
  recordings: z.number(),
  problems: z.array(auditProblemSchema),
  /** What could not be checked, and why. */
  notes: z.array(z.string()),
});
export type VerifyReport = z.infer<typeof verifyReportSchema>;
