import type { z } from 'zod';
import { asRefusal, Refusal, type RefusalKind } from '../../session/refusal.js';
import type { ApiError } from './schemas/error.js';

export const HTTP_STATUS: Readonly<Record<RefusalKind, number>> = {
  invalid: 400,
  unauthenticated: 401,
  denied: 403,
  not_found: 404,
  conflict: 409,
  limit: 429,
  unavailable: 503,
};

const MAX_REPORTED_ISSUES = 5;

export function apiError({ kind, code, message, hint }: Refusal): ApiError {
  return { kind, code, message, hint };
}

/** Fastify's own complaints about a request, such as bad JSON or too large a body, are safe to pass on. */
export function httpRefusal(error: unknown): { refusal: Refusal; status: number } {
  const { statusCode } = (error ?? {}) as { statusCode?: number };
  if (error instanceof Error && !(error instanceof Refusal) && statusCode && statusCode >= 400 && statusCode < 500)
    return { refusal: new Refusal('invalid', 'bad_request', `${error.message}.`), status: statusCode };
  const refusal = asRefusal(error);
  return { refusal, status: refusal.code === 'internal_error' ? 500 : HTTP_STATUS[refusal.kind] };
}

export function parseInput<T>(schema: z.ZodType<T> | undefined, input: unknown): T {
  if (!schema) return undefined as T;
  const parsed = schema.safeParse(input ?? {});
  if (parsed.success) return parsed.data;
  const issues = parsed.error.issues
    .slice(0, MAX_REPORTED_ISSUES)
    .map((issue) => (issue.path.length > 0 ? `${issue.path.join('.')}: ${issue.message}` : issue.message));
  throw new Refusal('invalid', 'bad_request', `The request is not valid: ${issues.join('; ').slice(0, 1000)}.`);
}
