import { z } from 'zod';
import type { AccessRequest } from '../policy/request.js';
import { type RecordFormat, recordFormat } from '../store/records.js';
import { dictionary } from './fields.js';
import type { Kind } from './resource.js';

/** One prefix, and so one watch: a change to several kinds is seen whole. */
export const DIRECTORY_PREFIX = 'resources/';

/** Beside the resources: access requests, and for each user the time before which their credentials are void. */
export type Table = Kind | 'access_request' | 'void';

export const keyOf = (table: Table, name: string): string => `${DIRECTORY_PREFIX}${table}/${name}`;

export const resourceFormat = recordFormat(
  'resource',
  1,
  z.object({ uid: z.string(), created: z.number(), resource: z.unknown() }),
);

export const voidFormat = recordFormat('record of void credentials', 1, z.object({ before: z.number() }));

const names = z.array(z.string());
const annotations = dictionary(names);
const threshold = z.object({ name: z.string(), filter: z.string(), approve: z.number(), deny: z.number() });

export const requestFormat: RecordFormat<AccessRequest> = recordFormat(
  'access request',
  1,
  z.object({
    id: z.string(),
    user: z.string(),
    requestedRoles: names,
    roles: names,
    resources: names,
    reason: z.string(),
    suggestedReviewers: names,
    systemAnnotations: annotations,
    thresholdSets: z.array(z.object({ role: z.string(), thresholds: z.array(threshold) })),
    reviews: z.array(
      z.object({
        author: z.string(),
        state: z.enum(['APPROVED', 'DENIED']),
        reason: z.string(),
        annotations,
        created: z.number(),
        counted: z.array(z.tuple([z.number(), z.number()])),
      }),
    ),
    state: z.enum(['PENDING', 'APPROVED', 'DENIED']),
    resolution: z.object({ by: z.string(), reason: z.string(), annotations, at: z.number() }).optional(),
    created: z.number(),
    pendingUntil: z.number(),
    starts: z.number(),
    ends: z.number(),
  }),
);
