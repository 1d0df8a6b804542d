import { z } from 'zod';

/** A few paragraphs. Reasons are stored, shown to reviewers and sent to the webhook. */
export const MAX_REASON_LENGTH = 4096;
/** Roles, resources or suggested reviewers in one request. */
export const MAX_NAMES_IN_REQUEST = 500;
/** Of the annotations of one review, as JSON. */
export const MAX_ANNOTATIONS_LENGTH = 4096;

const names = z.array(z.string().min(1).max(512)).max(MAX_NAMES_IN_REQUEST);
const reason = z.string().max(MAX_REASON_LENGTH, `A reason may have at most ${MAX_REASON_LENGTH} characters.`);
const annotations = z.record(z.string(), z.array(z.string()));
const givenAnnotations = annotations.refine(
  (value) => JSON.stringify(value).length <= MAX_ANNOTATIONS_LENGTH,
  `Annotations may take at most ${MAX_ANNOTATIONS_LENGTH} characters.`,
);
const duration = z.string().max(64).describe('Such as 30m, 1h30m or 2d.');
const time = z.string().describe('In RFC 3339.');
const verdict = z.enum(['APPROVED', 'DENIED']);

export const RequestState = z.enum(['PENDING', 'APPROVED', 'DENIED', 'EXPIRED']);
export type RequestState = z.infer<typeof RequestState>;

export const NewRequest = z.object({
  /** A lone `*` is every role that may be requested. With `resources`, they are chosen when left out. */
  roles: names.optional(),
  /** As `node/web-1` or `db/orders`. */
  resources: names.optional(),
  reason: reason.optional(),
  reviewers: names.optional(),
  maxDuration: duration.optional(),
  sessionTtl: duration.optional(),
  /** How long it may stay pending. */
  requestTtl: duration.optional(),
  assumeStartTime: time.optional(),
  /** Answer as if it were made, and store nothing. */
  dryRun: z.boolean().optional(),
});
export type NewRequest = z.infer<typeof NewRequest>;

export const NewReview = z.object({
  state: verdict,
  reason: reason.optional(),
  annotations: givenAnnotations.optional(),
});
export type NewReview = z.infer<typeof NewReview>;

/** An outright decision. `roles` narrows an approval. */
export const Decision = NewReview.extend({ roles: names.optional() });
export type Decision = z.infer<typeof Decision>;

/** A count of 0 is never reached. */
const ThresholdRow = z.object({
  name: z.string(),
  filter: z.string(),
  approve: z.number(),
  deny: z.number(),
  approvedBy: z.array(z.string()),
  deniedBy: z.array(z.string()),
});

export const RequestRow = z.object({
  id: z.string(),
  state: RequestState,
  user: z.string(),
  /** What an approval gives. */
  roles: z.array(z.string()),
  requestedRoles: z.array(z.string()),
  resources: z.array(z.string()),
  reason: z.string(),
  suggestedReviewers: z.array(z.string()),
  annotations,
  created: time,
  pendingUntil: time,
  starts: time,
  ends: time,
  /** It is approved once every set is satisfied, which any one of its thresholds does. */
  thresholdSets: z.array(z.object({ role: z.string(), satisfied: z.boolean(), thresholds: z.array(ThresholdRow) })),
  reviews: z.array(
    z.object({
      author: z.string(),
      state: verdict,
      reason: z.string(),
      annotations,
      created: time,
      counted: z.boolean(),
    }),
  ),
  /** While it is pending: one sentence for each set that is not satisfied. */
  needs: z.array(z.string()),
  resolution: z.object({ by: z.string(), reason: z.string(), annotations, at: time }).optional(),
  /** What the caller can do with it now. */
  canReview: z.boolean(),
  canDecide: z.boolean(),
  canDelete: z.boolean(),
  canAssume: z.boolean(),
  /** The caller's present login assumes it. */
  assumed: z.boolean(),
});
export type RequestRow = z.infer<typeof RequestRow>;

export const CreatedRequest = RequestRow.extend({ warnings: z.array(z.string()) });
export type CreatedRequest = z.infer<typeof CreatedRequest>;

export const RequestFilter = z.object({
  /** `reviewable` are those that the caller can review now; `suggested`, those of them that name the caller. */
  view: z.enum(['all', 'mine', 'reviewable', 'suggested']).optional(),
  state: RequestState.optional(),
  id: z.string().optional(),
});
export type RequestFilter = z.infer<typeof RequestFilter>;

/** First every request that matches, then `ready`, then each change. `ready` is repeated as a sign of life. */
export const RequestEvent = z.discriminatedUnion('type', [
  z.object({ type: z.literal('request'), request: RequestRow }),
  /** It was deleted, or no longer matches. */
  z.object({ type: z.literal('gone'), id: z.string() }),
  z.object({ type: z.literal('ready') }),
]);
export type RequestEvent = z.infer<typeof RequestEvent>;

export const Requestable = z.object({
  roles: z.array(z.object({ name: z.string(), description: z.string(), reasonRequired: z.boolean() })),
  /** Whether named nodes and databases may be requested. */
  resources: z.boolean(),
  /** From `request_access`. Unless it is `optional`, a login goes on to request every role. */
  strategy: z.enum(['optional', 'always', 'reason']),
  prompt: z.string().optional(),
});
export type Requestable = z.infer<typeof Requestable>;

export const RequestableResource = z.object({
  /** What goes into `resources`: `node/web-1`. */
  id: z.string(),
  kind: z.enum(['node', 'db']),
  name: z.string(),
  labels: z.record(z.string(), z.string()),
  /** The roles that would be requested for it. */
  roles: z.array(z.string()),
});
export type RequestableResource = z.infer<typeof RequestableResource>;

/** With no `drop` and no `add`, nothing changes but that requests which have lapsed are left out. */
export const AssumeRequests = z.object({ add: names.optional(), drop: names.optional() });
export type AssumeRequests = z.infer<typeof AssumeRequests>;
