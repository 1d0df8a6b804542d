import { Refusal } from '../../session/refusal.js';
import { DAY } from '../resources/duration.js';
import { expand } from './expansion.js';
import { maxSessionTtl, millisecondsOf, smallestAboveZero } from './options.js';
import type { HeldRole, Role } from './role.js';
import type { Subject } from './subject.js';
import { sortedSet, type Traits, traitOf } from './values.js';

export const MAX_PENDING_MS = 7 * DAY;

export type RequestState = 'PENDING' | 'APPROVED' | 'DENIED';

/** A count of 0 is never reached. */
export interface Threshold {
  name: string;
  filter: string;
  approve: number;
  deny: number;
}

/** The thresholds of one of the requester's roles. Any one of them satisfies the set. */
export interface ThresholdSet {
  role: string;
  thresholds: Threshold[];
}

export interface Review {
  author: string;
  state: 'APPROVED' | 'DENIED';
  reason: string;
  annotations: Traits;
  created: number;
  /** The thresholds whose filter it passed, each as the index of its set and its own. */
  counted: [number, number][];
}

/** Times are in milliseconds. */
export interface AccessRequest {
  id: string;
  user: string;
  /** As they were asked for. */
  requestedRoles: string[];
  /** What an approval gives: the same, unless an administrator narrowed them. */
  roles: string[];
  /** As `node/web-1`. Empty for a request for roles. */
  resources: string[];
  reason: string;
  suggestedReviewers: string[];
  systemAnnotations: Traits;
  thresholdSets: ThresholdSet[];
  reviews: Review[];
  state: RequestState;
  /** How it left PENDING. */
  resolution?: { by: string; reason: string; annotations: Traits; at: number } | undefined;
  created: number;
  pendingUntil: number;
  starts: number;
  ends: number;
}

export interface Ask {
  roles: readonly string[];
  resources?: readonly string[] | undefined;
  reason?: string | undefined;
  suggestedReviewers?: readonly string[] | undefined;
  maxDurationMs?: number | undefined;
  sessionTtlMs?: number | undefined;
  pendingMs?: number | undefined;
  starts?: number | undefined;
}

export interface Circumstances {
  id: string;
  now: number;
  /** When the requester's present login ends. */
  loginEnds: number;
  roles: ReadonlyMap<string, Role>;
}

/** Whether the role may be requested: as a whole, or else for named resources. Only standing roles count. */
export function mayRequest({ standing }: Subject, role: string, forResources: boolean): boolean {
  if (standing.some(({ deny }) => deny.requestable(role) || (forResources && deny.searchAs(role)))) return false;
  return standing.some(({ allow }) => (forResources ? allow.searchAs(role) : allow.requestable(role)));
}

/** The existing roles that the person may request and does not hold, sorted. */
export function requestableRoles(subject: Subject, existing: Iterable<string>, forResources = false): string[] {
  const held = new Set(subject.standing.map((role) => role.name));
  return sortedSet(existing).filter((name) => !held.has(name) && mayRequest(subject, name, forResources));
}

/** The requester's roles that name any of `roles`. They supply the thresholds, the annotations and the time limit. */
export function grantingRoles({ standing }: Subject, roles: readonly string[]): HeldRole[] {
  return standing.filter(({ allow }) => roles.some((role) => allow.requestable(role) || allow.searchAs(role)));
}

export function needsReason(subject: Subject, roles: readonly string[]): boolean {
  return (
    subject.standing.some(({ options }) => options.request_access === 'reason') ||
    grantingRoles(subject, roles).some(({ allow }) => allow.source.request?.reason?.mode === 'required')
  );
}

export function reasonPrompt(subject: Subject, roles: readonly string[]): string | undefined {
  const prompts = [
    ...grantingRoles(subject, roles).map(({ allow }) => allow.source.request?.reason?.prompt),
    ...subject.standing.map(({ options }) => options.request_prompt),
  ];
  return prompts.find(Boolean);
}

function thresholdSetOf({ name, allow }: HeldRole): ThresholdSet {
  const written = allow.source.request?.thresholds;
  const thresholds = written?.length ? written : [{ name: 'default', approve: 1, deny: 1 }];
  return {
    role: name,
    thresholds: thresholds.map((one) => ({
      name: one.name ?? '',
      filter: one.filter?.trim() ?? '',
      approve: one.approve ?? 0,
      deny: one.deny ?? 0,
    })),
  };
}

function annotationsFor({ standing, traits }: Subject, granting: readonly HeldRole[]): Traits {
  const allowed = granting.map((role) => role.allow.source.request?.annotations ?? {});
  const denied = standing.map((role) => role.deny.source.request?.annotations ?? {});
  const entries = sortedSet(allowed.flatMap(Object.keys)).map((key) => {
    const valuesIn = (blocks: readonly Traits[]): readonly string[] => blocks.flatMap((block) => traitOf(block, key));
    const barred = expand(valuesIn(denied), traits);
    const values = barred.error === undefined ? expand(valuesIn(allowed), traits).values : [];
    return [key, sortedSet(values).filter((value) => !barred.values.includes(value))] as const;
  });
  return Object.fromEntries(entries.filter(([, values]) => values.length > 0));
}

function rolesAskedFor(subject: Subject, ask: Ask, existing: ReadonlyMap<string, Role>): string[] {
  const forResources = Boolean(ask.resources?.length);
  const isWildcard = ask.roles.length === 1 && ask.roles[0] === '*';
  const names = isWildcard ? requestableRoles(subject, existing.keys(), forResources) : sortedSet(ask.roles);
  const hint = 'Run "chaperone request search" to see what you may request.';
  if (names.length === 0) throw new Refusal('denied', 'nothing_to_request', 'There is no role to request.', { hint });
  const barred = names.find((name) => !existing.has(name) || !mayRequest(subject, name, forResources));
  if (barred === undefined) return names;
  const onlyResources = existing.has(barred) && !forResources && mayRequest(subject, barred, true);
  throw new Refusal(
    'denied',
    'role_not_requestable',
    onlyResources
      ? `You may request the role ${barred} only for named resources.`
      : `You may not request the role ${barred}, or there is no such role.`,
    { hint },
  );
}

function endOf(ask: Ask, granting: readonly HeldRole[], roles: readonly Role[], at: Circumstances): number {
  const maxDuration = smallestAboveZero(
    granting.map(({ allow }) => millisecondsOf(allow.source.request?.max_duration)),
  );
  const longest = maxDuration ?? Math.min(at.loginEnds - at.now, maxSessionTtl(roles));
  return at.now + Math.min(longest, smallestAboveZero([ask.maxDurationMs, ask.sessionTtlMs]) ?? longest);
}

/** The request as it would be stored, or a Refusal. The thresholds are frozen here. */
export function draftRequest(subject: Subject, ask: Ask, at: Circumstances): AccessRequest {
  const roles = rolesAskedFor(subject, ask, at.roles);
  const reason = ask.reason ?? '';
  if (reason.trim() === '' && needsReason(subject, roles)) {
    const prompt = reasonPrompt(subject, roles);
    throw new Refusal('invalid', 'reason_required', `This request needs a reason.${prompt ? ` ${prompt}` : ''}`, {
      hint: 'Give one with --reason.',
    });
  }
  const granting = grantingRoles(subject, roles);
  const requested = roles.flatMap((name) => at.roles.get(name) ?? []);
  const ends = endOf(ask, granting, requested, at);
  const starts = Math.max(at.now, ask.starts ?? 0);
  if (starts >= ends) {
    const message = `The access would end at ${new Date(ends).toISOString()}, before it starts.`;
    throw new Refusal('invalid', 'starts_too_late', message, { hint: 'Time runs from now. Ask nearer the start.' });
  }
  const suggested = granting.flatMap(({ allow }) => allow.source.request?.suggested_reviewers ?? []);
  return {
    id: at.id,
    user: subject.name,
    requestedRoles: roles,
    roles,
    resources: sortedSet(ask.resources ?? []),
    reason,
    suggestedReviewers: sortedSet(ask.suggestedReviewers?.length ? ask.suggestedReviewers : suggested),
    systemAnnotations: annotationsFor(subject, granting),
    thresholdSets: granting.map(thresholdSetOf),
    reviews: [],
    state: 'PENDING',
    created: at.now,
    pendingUntil: Math.min(ends, at.now + MAX_PENDING_MS, at.now + (ask.pendingMs || MAX_PENDING_MS)),
    starts,
    ends,
  };
}

/** A request that was not decided in time has expired, and so has access that has ended. */
export function stateAt(request: AccessRequest, now: number): RequestState | 'EXPIRED' {
  if (request.state === 'DENIED') return 'DENIED';
  return now >= (request.state === 'PENDING' ? request.pendingUntil : request.ends) ? 'EXPIRED' : request.state;
}

/** Why the request gives its requester nothing now, to complete "Access request … ". Undefined while it does. */
export function whyUnusable(request: AccessRequest, requester: Subject, now: number): string | undefined {
  const state = stateAt(request, now);
  if (state !== 'APPROVED') return { PENDING: 'is still pending', DENIED: 'was denied', EXPIRED: 'has expired' }[state];
  if (now < request.starts) return `starts at ${new Date(request.starts).toISOString()}`;
  const lost = request.roles.find((role) => !mayRequest(requester, role, request.resources.length > 0));
  return lost === undefined ? undefined : `is for the role ${lost}, which you may no longer request`;
}
