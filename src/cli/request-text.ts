import type { RequestRow } from '../api/schemas/requests.js';
import { table } from './output.js';

type Line = [name: string, value: string];

/** To the second, which is all that a person reads. */
export const shortTime = (time: string): string => time.replace(/\.\d+Z$/, 'Z');

function annotationsText(annotations: Record<string, string[]>): string {
  return Object.entries(annotations)
    .flatMap(([key, values]) => values.map((value) => `${key}=${value}`))
    .join(', ');
}

function progress(by: readonly string[], needed: number): string {
  const count = needed > 0 ? `${by.length} of ${needed}` : `${by.length} (never decides)`;
  return by.length > 0 ? `${count}: ${by.join(', ')}` : count;
}

function thresholdsText({ thresholdSets }: RequestRow): string {
  const rows = thresholdSets.flatMap(({ role, thresholds }) =>
    thresholds.map(({ name, filter, approve, deny, approvedBy, deniedBy }, index) => [
      index === 0 ? role : '  or',
      name || '-',
      progress(approvedBy, approve),
      progress(deniedBy, deny),
      filter.replace(/\s+/g, ' ') || 'any',
    ]),
  );
  return table([['FROM ROLE', 'THRESHOLD', 'APPROVALS', 'DENIALS', 'REVIEWS THAT COUNT'], ...rows]);
}

function reviewsText({ reviews }: RequestRow): string {
  const rows = reviews.map(({ author, state, counted, created, reason }) => [
    author,
    counted ? state : `${state} (counted for no threshold)`,
    shortTime(created),
    reason,
  ]);
  return rows.length > 0 ? table([['REVIEWER', 'REVIEW', 'TIME', 'REASON'], ...rows]) : '';
}

export function requestText(request: RequestRow): string {
  const { roles, requestedRoles, resolution, state } = request;
  const narrowed = roles.length < requestedRoles.length ? ` (of ${requestedRoles.join(', ')})` : '';
  const lines: Line[] = [
    ['Request ID:', request.id],
    ['User:', request.user],
    ['State:', state],
    ['Roles:', roles.join(', ') + narrowed],
    ['Resources:', request.resources.join(', ')],
    ['Reason:', request.reason],
    ['Suggested reviewers:', request.suggestedReviewers.join(', ')],
    ['Annotations:', annotationsText(request.annotations)],
    ['Access:', `${shortTime(request.starts)} to ${shortTime(request.ends)}`],
    ['Pending until:', state === 'PENDING' ? shortTime(request.pendingUntil) : ''],
    ['Decided by:', resolution ? `${resolution.by}${resolution.reason && `: ${resolution.reason}`}` : ''],
    ["Decision's annotations:", annotationsText(resolution?.annotations ?? {})],
    ...request.needs.map((need): Line => ['Still needed:', need]),
  ];
  const sections = [table(lines.filter(([, value]) => value !== '')), thresholdsText(request), reviewsText(request)];
  return sections.filter(Boolean).join('\n');
}
