import { z } from 'zod';

/** A query string holds only text. */
export const queryFlag = z.enum(['true', 'false']).optional();

const labels = z.record(z.string(), z.string());

/** The fields of each kind are in docs/resources.md. */
export const ResourceDocument = z.looseObject({
  kind: z.string(),
  version: z.string(),
  metadata: z.object({ name: z.string(), description: z.string().optional(), labels: labels.optional() }),
});
export type ResourceDocument = z.infer<typeof ResourceDocument>;

export const ResourceList = z.object({
  resources: z.array(ResourceDocument),
  /** Those that are stored but cannot be read. Whatever depends on them is refused. */
  unreadable: z.array(z.object({ name: z.string(), fault: z.string() })),
});
export type ResourceList = z.infer<typeof ResourceList>;

export const OneResource = z.object({ resource: ResourceDocument, revision: z.number() });
export type OneResource = z.infer<typeof OneResource>;

export const ApplyResources = z.object({ resources: z.array(z.unknown()), force: z.boolean().optional() });

/** `revision` is the one that was read. The write is refused if the resource has changed since. */
export const ReplaceResource = z.object({ resource: z.unknown(), revision: z.number() });

export const ResourceChange = z.object({
  kind: z.string(),
  name: z.string(),
  outcome: z.enum(['created', 'updated', 'unchanged', 'deleted']),
});
export type ResourceChange = z.infer<typeof ResourceChange>;

export const TargetQuery = z.object({
  /** A condition on `name` and `labels`. */
  query: z.string().optional(),
  /** Words, separated by spaces or commas, that must all be in the name, the description or the labels. */
  search: z.string().max(1024).optional(),
});
export type TargetQuery = z.infer<typeof TargetQuery>;

export const NodeRow = z.object({
  name: z.string(),
  description: z.string(),
  labels,
  /** Empty for a node behind an agent. */
  addr: z.string(),
  /** What the caller may log in as. Empty for the local administrator. */
  logins: z.array(z.string()),
});
export type NodeRow = z.infer<typeof NodeRow>;

export const DatabaseRow = z.object({
  name: z.string(),
  description: z.string(),
  labels,
  protocol: z.string(),
  uri: z.string(),
  /** What the caller may connect as, and to. `*` is any name that no role denies. Empty for the local administrator. */
  users: z.array(z.string()),
  names: z.array(z.string()),
  /** Set when the caller's account is created for them; `users` is then their own name. */
  provisioning: z.enum(['keep', 'best_effort_drop']).optional(),
  dbRoles: z.array(z.string()),
  /** A passkey is needed for `db login`. */
  mfa: z.boolean(),
});
export type DatabaseRow = z.infer<typeof DatabaseRow>;
