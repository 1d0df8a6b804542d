import { z } from 'zod';
import { instantSchema, pageQuerySchema } from './audit.js';

/** `GET /v1/recordings/:id`. The recording itself, as asciicast v2, is at `GET /v1/recordings/:id/cast`. */
export const recordingSchema = z.object({
  /** The session's id. */
  id: z.string(),
  user: z.string(),
  login: z.string(),
  target: z.string(),
  command: z.string().optional(),
  /** Everyone who took part, the owner included. */
  participants: z.array(z.string()),
  started: z.string(),
  /** In seconds. */
  duration: z.number(),
  bytes: z.number(),
  sha256: z.string(),
  /** `recovered`: the server died during the session. `truncated`: writing failed, and the rest is missing. */
  state: z.enum(['complete', 'recovered', 'truncated']),
});
export type Recording = z.infer<typeof recordingSchema>;

const recordingFilterSchema = z.object({
  since: instantSchema.optional(),
  until: instantSchema.optional(),
  user: z.string().max(1024).optional(),
  target: z.string().max(1024).optional(),
});
export type RecordingFilter = z.infer<typeof recordingFilterSchema>;

/** `GET /v1/recordings`, newest first. A page may be short, even empty, and still have a `next`. */
export const recordingPageQuerySchema = recordingFilterSchema.extend(pageQuerySchema.shape);
export const recordingPageSchema = z.object({ recordings: z.array(recordingSchema), next: z.string().optional() });
export type RecordingPage = z.infer<typeof recordingPageSchema>;
