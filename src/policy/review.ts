import { Refusal } from '../../session/refusal.js';
import { attempt } from './errors.js';
import { compileOptional } from './expression/compile.js';
import { type ReviewerFacts, type ReviewFacts, thresholdScope } from './expression/scopes.js';
import { type AccessRequest, type RequestState, type Review, stateAt, type Threshold } from './request.js';
import type { Conditions } from './role.js';
import { type Subject, standingPerson } from './subject.js';
import { sortedSet, type Traits } from './values.js';

export interface Opinion {
  state: Review['state'];
  reason?: string | undefined;
  annotations?: Traits | undefined;
}

/** Where one threshold stands. */
export interface Tally extends Threshold {
  approvedBy: string[];
  deniedBy: string[];
}

function factsOf(reviewer: Subject, { requestedRoles, reason, systemAnnotations }: AccessRequest): ReviewerFacts {
  return { reviewer: standingPerson(reviewer), request: { roles: requestedRoles, reason, systemAnnotations } };
}

/** Whether the person's standing roles let them review this request, whatever its state. */
export function mayReview(reviewer: Subject, request: AccessRequest): boolean {
  if (reviewer.name === request.user) return false;
  const facts = factsOf(reviewer, request);
  const holds = ({ reviewWhere }: Conditions): unknown => (reviewWhere ? attempt(() => reviewWhere(facts)) : true);
  const roles = request.requestedRoles;
  if (reviewer.standing.some(({ deny }) => roles.some(deny.reviewable) && holds(deny) !== false)) return false;
  return roles.every((role) => reviewer.standing.some(({ allow }) => allow.reviewable(role) && holds(allow) === true));
}

/** The thresholds that such a review would count for. A filter that cannot be evaluated is not passed. */
export function thresholdsPassed(reviewer: Subject, request: AccessRequest, opinion: Opinion): Review['counted'] {
  const review = { reason: opinion.reason ?? '', annotations: opinion.annotations ?? {} };
  const facts: ReviewFacts = { ...factsOf(reviewer, request), review };
  const passes = ({ filter }: Threshold): boolean =>
    attempt(() => compileOptional(filter, thresholdScope)?.(facts) ?? true) === true;
  return request.thresholdSets.flatMap(({ thresholds }, set) =>
    thresholds.flatMap((threshold, index): Review['counted'] => (passes(threshold) ? [[set, index]] : [])),
  );
}

/** One list for each set of thresholds. */
export function talliesOf({ thresholdSets, reviews }: AccessRequest): Tally[][] {
  return thresholdSets.map(({ thresholds }, set) =>
    thresholds.map((threshold, index) => {
      const counted = reviews.filter((review) => review.counted.some(([s, i]) => s === set && i === index));
      const authors = (state: Review['state']): string[] =>
        counted.filter((review) => review.state === state).map((review) => review.author);
      return { ...threshold, approvedBy: authors('APPROVED'), deniedBy: authors('DENIED') };
    }),
  );
}

export const isApproved = ({ approve, approvedBy }: Tally): boolean => approve > 0 && approvedBy.length >= approve;

function outcomeOf(request: AccessRequest): RequestState {
  const sets = talliesOf(request);
  if (sets.flat().some(({ deny, deniedBy }) => deny > 0 && deniedBy.length >= deny)) return 'DENIED';
  return sets.length > 0 && sets.every((set) => set.some(isApproved)) ? 'APPROVED' : 'PENDING';
}

function refuseOwn(request: AccessRequest, name: string): void {
  if (name === request.user) throw new Refusal('denied', 'own_request', 'You cannot decide on your own request.');
}

function alreadyDecided(request: AccessRequest, now: number): Refusal {
  const state = stateAt(request, now).toLowerCase();
  return new Refusal('conflict', 'request_closed', `This request is already ${state}.`);
}

/** The request after one more review, or a Refusal. */
export function withReview(request: AccessRequest, reviewer: Subject, opinion: Opinion, now: number): AccessRequest {
  refuseOwn(request, reviewer.name);
  if (!mayReview(reviewer, request)) {
    throw new Refusal('denied', 'not_a_reviewer', 'Your roles do not let you review this request.', {
      hint: 'A reviewer needs every requested role under allow.review_requests.',
    });
  }
  if (request.reviews.some(({ author }) => author === reviewer.name)) {
    throw new Refusal('conflict', 'already_reviewed', 'You have already reviewed this request.');
  }
  if (stateAt(request, now) !== 'PENDING') throw alreadyDecided(request, now);
  const { state, reason = '', annotations = {} } = opinion;
  const counted = thresholdsPassed(reviewer, request, opinion);
  const review = { author: reviewer.name, state, reason, annotations, created: now, counted };
  const reviewed = { ...request, reviews: [...request.reviews, review] };
  const outcome = outcomeOf(reviewed);
  if (outcome === 'PENDING') return reviewed;
  return { ...reviewed, state: outcome, resolution: { by: reviewer.name, reason, annotations, at: now } };
}

/** The request after an administrator's outright decision. An approval can be taken back; a denial is final. */
export function withDecision(
  request: AccessRequest,
  by: string,
  decision: Opinion & { roles?: readonly string[] | undefined },
  now: number,
): AccessRequest {
  refuseOwn(request, by);
  const { state, reason = '', annotations = {} } = decision;
  const present = stateAt(request, now);
  if (present !== 'PENDING' && !(present === 'APPROVED' && state === 'DENIED')) throw alreadyDecided(request, now);
  const roles = decision.roles?.length ? sortedSet(decision.roles) : request.roles;
  const added = roles.find((role) => !request.requestedRoles.includes(role));
  if (added !== undefined) {
    throw new Refusal('invalid', 'role_not_requested', `The role ${added} was not requested.`, {
      hint: `Choose among: ${request.requestedRoles.join(', ')}.`,
    });
  }
  return { ...request, roles, state, resolution: { by, reason, annotations, at: now } };
}

/** One sentence for each set of thresholds that is not satisfied yet. */
export function approvalsNeeded(request: AccessRequest): string[] {
  return talliesOf(request).flatMap((set, index) => {
    if (set.some(isApproved)) return [];
    const role = request.thresholdSets[index]?.role;
    const ways = set.filter(({ approve }) => approve > 0).map(describeGap);
    return ways.length > 0
      ? `Role ${role} needs ${ways.join(', or ')}.`
      : `Role ${role} has no threshold that approves.`;
  });
}

function describeGap({ approve, approvedBy, filter }: Tally): string {
  const missing = approve - approvedBy.length;
  const where = filter && ` where ${filter.replace(/\s+/g, ' ')}`;
  return `${missing}${approvedBy.length > 0 ? ' more' : ''} approval${missing === 1 ? '' : 's'}${where}`;
}

/** Whether the request would be approved if all of these people who may review it did approve. */
export function couldBeApproved(request: AccessRequest, people: readonly Subject[]): boolean {
  // What a reviewer will write is not known, so a filter that reads it is given the benefit of the doubt.
  const hopeful = request.thresholdSets.map(({ role, thresholds }) => ({
    role,
    thresholds: thresholds.map((one) => (/\breview\./.test(one.filter) ? { ...one, filter: '' } : one)),
  }));
  const imagined = { ...request, thresholdSets: hopeful };
  const opinion = { state: 'APPROVED' as const, reason: '', annotations: {} };
  const reviews = people
    .filter((person) => mayReview(person, request))
    .map((person) => ({
      ...opinion,
      author: person.name,
      created: 0,
      counted: thresholdsPassed(person, imagined, opinion),
    }));
  return outcomeOf({ ...imagined, reviews }) === 'APPROVED';
}
