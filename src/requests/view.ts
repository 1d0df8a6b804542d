import { type Rights, rightsOf } from '../api/rights.js';
import type { Caller } from '../api/routes.js';
import type { RequestFilter, RequestRow } from '../api/schemas/requests.js';
import { type AccessRequest, stateAt, whyUnusable } from '../policy/request.js';
import { approvalsNeeded, isApproved, mayReview, talliesOf } from '../policy/review.js';
import type { RuleContext } from '../policy/rules.js';
import type { Subject } from '../policy/subject.js';
import type { Traits } from '../policy/values.js';
import type { Directory } from '../resources/directory.js';

/** A caller at one moment. The local administrator has no subject. */
export interface Viewer {
  subject: Subject | undefined;
  rights: Rights;
  now: number;
}

export const REQUEST_KIND = 'access_request';

export function viewerOf(directory: Directory, caller: Caller, now: number): Viewer {
  const subject = caller.kind === 'user' ? directory.subjectOf(caller.identity) : undefined;
  return { subject, rights: rightsOf(directory, caller), now };
}

/** What a rule's `where` sees. */
export function contextOf({ id, user, roles, state, reason }: AccessRequest): RuleContext {
  const spec = { user, roles, state, request_reason: reason };
  return { resource: { kind: REQUEST_KIND, metadata: { name: id }, spec } };
}

const isOwn = (request: AccessRequest, { subject }: Viewer): boolean => request.user === subject?.name;
const hasReviewed = (request: AccessRequest, { subject }: Viewer): boolean =>
  request.reviews.some(({ author }) => author === subject?.name);

export function isVisible(request: AccessRequest, viewer: Viewer, verb: 'list' | 'read'): boolean {
  const { subject, rights } = viewer;
  if (isOwn(request, viewer) || (subject && mayReview(subject, request))) return true;
  return rights.allows(REQUEST_KIND, verb, contextOf(request));
}

function canReview(request: AccessRequest, viewer: Viewer): boolean {
  const { subject, now } = viewer;
  if (!subject || stateAt(request, now) !== 'PENDING') return false;
  return !hasReviewed(request, viewer) && mayReview(subject, request);
}

export function canDelete(request: AccessRequest, viewer: Viewer): boolean {
  return isOwn(request, viewer) || viewer.rights.allows(REQUEST_KIND, 'delete', contextOf(request));
}

function isInView(request: AccessRequest, viewer: Viewer, view: RequestFilter['view'] = 'all'): boolean {
  if (view === 'all') return true;
  if (view === 'mine') return isOwn(request, viewer);
  const isSuggested = request.suggestedReviewers.includes(viewer.subject?.name ?? '');
  return canReview(request, viewer) && (view === 'reviewable' || isSuggested);
}

/** Newest first. */
export function requestsFor(directory: Directory, viewer: Viewer, { id, view, state }: RequestFilter): AccessRequest[] {
  const candidates = id === undefined ? directory.requests() : [directory.request(id) ?? []].flat();
  return candidates
    .filter((request) => state === undefined || stateAt(request, viewer.now) === state)
    .filter(
      (request) => isInView(request, viewer, view) && isVisible(request, viewer, id === undefined ? 'list' : 'read'),
    )
    .sort((a, b) => b.created - a.created);
}

export const iso = (time: number): string => new Date(time).toISOString();
const lists = (annotations: Traits): Record<string, string[]> => annotations as Record<string, string[]>;

export function rowOf(request: AccessRequest, viewer: Viewer): RequestRow {
  const { id, user, roles, requestedRoles, resources, reason, suggestedReviewers, resolution } = request;
  const { subject, rights, now } = viewer;
  const state = stateAt(request, now);
  return {
    id,
    state,
    user,
    roles,
    requestedRoles,
    resources,
    reason,
    suggestedReviewers,
    annotations: lists(request.systemAnnotations),
    created: iso(request.created),
    pendingUntil: iso(request.pendingUntil),
    starts: iso(request.starts),
    ends: iso(request.ends),
    thresholdSets: talliesOf(request).map((thresholds, index) => ({
      role: request.thresholdSets[index]?.role ?? '',
      satisfied: thresholds.some(isApproved),
      thresholds,
    })),
    reviews: request.reviews.map((review) => ({
      ...review,
      annotations: lists(review.annotations),
      created: iso(review.created),
      counted: review.counted.length > 0,
    })),
    needs: state === 'PENDING' ? approvalsNeeded(request) : [],
    resolution: resolution && { ...resolution, annotations: lists(resolution.annotations), at: iso(resolution.at) },
    canReview: canReview(request, viewer),
    canDecide:
      state === 'PENDING' && !isOwn(request, viewer) && rights.allows(REQUEST_KIND, 'update', contextOf(request)),
    canDelete: canDelete(request, viewer),
    canAssume: subject?.name === user && whyUnusable(request, subject, now) === undefined,
    assumed: subject?.requests.includes(id) ?? false,
  };
}
