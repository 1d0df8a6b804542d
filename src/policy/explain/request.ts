import { Refusal } from '../../../session/refusal.js';
import { formatDuration } from '../../resources/duration.js';
import { type AccessRequest, type Ask, type Circumstances, draftRequest, type RequestState } from '../request.js';
import { approvalsNeeded, type Opinion, talliesOf, withReview } from '../review.js';
import type { HeldRole } from '../role.js';
import type { Subject } from '../subject.js';
import { type Explanation, type Finding, finding, listed } from './explanation.js';

/** `refused`, or what followed each review. */
export type Course = 'refused' | (RequestState | 'refused')[];

export interface ImaginedReview extends Opinion {
  reviewer: Subject;
}

function orRefusal<T>(work: () => T): T | Refusal {
  try {
    return work();
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}

function requestFindings(role: HeldRole, wanted: readonly string[]): Finding[] {
  const [allow, deny] = [role.allow.source.request, role.deny.source.request];
  const at = (side: string, field: string): string[] => [side, 'request', field];
  const findings = wanted.flatMap((name) => {
    if (role.deny.requestable(name)) {
      return finding(
        'deny',
        role,
        at('deny', deny?.roles ? 'roles' : 'claims_to_roles'),
        `denies requests for ${name}`,
      );
    }
    const path = at('allow', allow?.roles ? 'roles' : 'claims_to_roles');
    if (role.allow.requestable(name)) return finding('allow', role, path, `lets ${name} be requested`);
    if (role.allow.searchAs(name)) {
      return finding(
        'near',
        role,
        at('allow', 'search_as_roles'),
        `lets ${name} be requested for named resources only; its thresholds apply`,
      );
    }
    const claims = (allow?.claims_to_roles ?? []).map(
      ({ claim, value, roles }) => `${listed(roles)} when ${claim} matches ${value}`,
    );
    const offered = [...(allow?.roles ?? []), ...claims];
    return offered.length > 0 ? finding('near', role, path, `offers ${listed(offered)}, not ${name}`) : [];
  });
  const grants = wanted.some((name) => role.allow.requestable(name) || role.allow.searchAs(name));
  if (grants && allow?.reason?.mode === 'required')
    findings.push(finding('note', role, at('allow', 'reason'), 'requires a reason'));
  if (role.options.request_access === 'reason') {
    findings.push(finding('note', role, ['options', 'request_access'], 'requires a reason on every request'));
  }
  return findings;
}

function termsOf(request: AccessRequest): Explanation<Course>['terms'] {
  const thresholds = talliesOf(request).flatMap((set, index) =>
    set.map(({ approve, deny, filter, approvedBy, deniedBy }): [string, string] => {
      const counts = `approve ${approvedBy.length}/${approve || 'never'}, deny ${deniedBy.length}/${deny || 'never'}`;
      return [`threshold of ${request.thresholdSets[index]?.role}`, filter ? `${counts}, where ${filter}` : counts];
    }),
  );
  const annotations = Object.entries(request.systemAnnotations).map(([key, values]) => `${key}=${values.join('|')}`);
  return [
    ['roles', listed(request.roles)],
    ['lasts', formatDuration(request.ends - request.created)],
    ...thresholds,
    ['annotations', listed(annotations, 'none')],
    ['suggested reviewers', listed(request.suggestedReviewers, 'none')],
  ];
}

export function explainRequest(
  subject: Subject,
  ask: Ask,
  at: Circumstances,
  reviews: readonly ImaginedReview[] = [],
): Explanation<Course> {
  const drafted = orRefusal(() => draftRequest(subject, ask, at));
  const wanted = drafted instanceof Refusal ? ask.roles : drafted.roles;
  const findings = subject.standing.flatMap((role) => requestFindings(role, wanted));
  if (drafted instanceof Refusal) {
    return { answer: 'refused', allowed: false, code: drafted.code, summary: drafted.message, findings, terms: [] };
  }
  let request = drafted;
  const steps: [string, string][] = [];
  const course = reviews.map((review) => {
    const next = orRefusal(() => withReview(request, review.reviewer, review, at.now));
    const label = `${review.reviewer.name} ${review.state === 'APPROVED' ? 'approves' : 'denies'}`;
    if (next instanceof Refusal) {
      steps.push([label, `refused: ${next.message}`]);
      return 'refused';
    }
    request = next;
    steps.push([label, `${next.state}${next.reviews.at(-1)?.counted.length ? '' : '; it passes no filter'}`]);
    return next.state;
  });
  const standing =
    request.state === 'PENDING' ? approvalsNeeded(request).join(' ') : `It would be ${request.state.toLowerCase()}.`;
  const summary = `${subject.name} may request ${listed(request.roles)}. ${standing}`;
  return { answer: course, allowed: true, summary, findings, terms: [...termsOf(request), ...steps] };
}
