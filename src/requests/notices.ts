import type { AuditEvent } from '../../session/audit-sink.js';
import type { AccessRequest } from '../policy/request.js';
import { approvalsNeeded } from '../policy/review.js';
import type { Announcement } from '../server/webhook.js';
import { iso } from './view.js';

const EVENTS = {
  create: { event: 'access_request.create', code: 'T5000I' },
  update: { event: 'access_request.update', code: 'T5001I' },
  review: { event: 'access_request.review', code: 'T5002I' },
  delete: { event: 'access_request.delete', code: 'T5003I' },
} as const;

export type Step = keyof typeof EVENTS;

function factsOf(request: AccessRequest): Record<string, unknown> {
  const { id, user, roles, resources, state, reason, systemAnnotations, suggestedReviewers } = request;
  return {
    id,
    requester: user,
    roles,
    resource_ids: resources,
    state,
    request_reason: reason,
    system_annotations: systemAnnotations,
    suggested_reviewers: suggestedReviewers,
    assume_start_time: iso(request.starts),
    expires: iso(request.ends),
  };
}

/** `user` is whoever acted. A request that was refused before it existed has no facts of its own. */
export function requestEvent(step: Step, user: string, request: AccessRequest | undefined, fields: object): AuditEvent {
  return { ...EVENTS[step], user, ...(request && factsOf(request)), success: true, ...fields };
}

function wanted({ roles, resources }: AccessRequest): string {
  const named = `${roles.length === 1 ? 'the role' : 'the roles'} ${roles.join(', ')}`;
  return resources.length > 0 ? `${resources.join(', ')} with ${named}` : named;
}

export function announcementOf(request: AccessRequest, webOrigin: string): Announcement {
  const { id, user, state, reason, resolution, suggestedReviewers } = request;
  const common = { link: `${webOrigin}/requests/${id}`, data: { ...factsOf(request), resolved_by: resolution?.by } };
  if (!resolution) {
    const sentences = [
      `${user} requests ${wanted(request)} until ${iso(request.ends)}.`,
      ...approvalsNeeded(request),
      suggestedReviewers.length > 0 && `Suggested reviewers: ${suggestedReviewers.join(', ')}.`,
      reason && `Reason: ${reason}`,
    ];
    return { ...common, event: 'access_request.created', text: sentences.filter(Boolean).join(' ') };
  }
  const outcome = `The request of ${user} for ${wanted(request)} was ${state.toLowerCase()} by ${resolution.by}.`;
  const text = resolution.reason ? `${outcome} Reason: ${resolution.reason}` : outcome;
  return { ...common, event: 'access_request.resolved', text };
}
