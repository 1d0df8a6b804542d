import { randomUUID } from 'node:crypto';
import type { AuditSink } from '../../session/audit-sink.js';
import type { Clock } from '../../session/clock.js';
import { Refusal, refusalFields } from '../../session/refusal.js';
import type { Caller, SignedInUser } from '../api/routes.js';
import type { Decision, NewRequest, NewReview } from '../api/schemas/requests.js';
import { type AccessRequest, draftRequest, stateAt } from '../policy/request.js';
import { withDecision, withReview } from '../policy/review.js';
import type { Directory } from '../resources/directory.js';
import { DAY } from '../resources/duration.js';
import { recordChanges } from '../resources/events.js';
import { keyOf, requestFormat } from '../resources/stored.js';
import { update } from '../store/records.js';
import type { Store } from '../store/store.js';
import { createTurns } from '../store/turns.js';
import { askFrom } from './ask.js';
import { requestEvent, type Step } from './notices.js';
import { canDelete, contextOf, REQUEST_KIND, viewerOf } from './view.js';

/** A request stays listed this long after it can no longer be used. The audit log keeps its history. */
export const KEPT_AFTER_END_MS = 7 * DAY;
/** Each one calls on reviewers. */
export const MAX_PENDING_PER_USER = 50;
/** Every instance holds all requests in memory. This is over a hundred a day. */
export const MAX_REQUESTS_PER_USER = 1000;
/** With the longest reasons and annotations in plain text, this many still fit in one stored value. */
export const MAX_REVIEWS = 100;

export interface WorkflowParts {
  store: Store;
  directory: Directory;
  audit: AuditSink;
  clock: Clock;
  /** Called for a new request, and for each outcome. */
  announce(request: AccessRequest): void;
}

/** Each step is audited, also when it is refused. When one resolves, the local directory shows it. */
export interface Workflow {
  create(caller: SignedInUser, body: NewRequest): Promise<AccessRequest>;
  review(caller: SignedInUser, id: string, review: NewReview): Promise<AccessRequest>;
  decide(caller: Caller, id: string, decision: Decision): Promise<AccessRequest>;
  remove(caller: Caller, id: string): Promise<AccessRequest>;
}

export function noSuchRequest(id: string): Refusal {
  return new Refusal('not_found', 'no_such_request', `There is no access request ${id} that you can see.`, {
    hint: 'Run "chaperone request ls".',
  });
}

function keptUntil({ state, ends, pendingUntil, resolution }: AccessRequest): number {
  return (state === 'APPROVED' ? ends : (resolution?.at ?? pendingUntil)) + KEPT_AFTER_END_MS;
}

function requireRoom(own: readonly AccessRequest[], now: number): void {
  const isFull = own.length >= MAX_REQUESTS_PER_USER;
  if (!isFull && own.filter((request) => stateAt(request, now) === 'PENDING').length < MAX_PENDING_PER_USER) return;
  const limit = isFull ? `${MAX_REQUESTS_PER_USER} requests` : `${MAX_PENDING_PER_USER} pending requests`;
  throw new Refusal('limit', 'too_many_requests', `You already have ${limit}.`, {
    hint: 'Remove some with "chaperone request rm ID".',
  });
}

export function createWorkflow({ store, directory, audit, clock, announce }: WorkflowParts): Workflow {
  // Turns spare this instance its own retries; compare-and-swap is what keeps several instances right.
  const inTurn = createTurns();
  const stored = (request: AccessRequest): { value: string; expires: number } => ({
    value: requestFormat.encode(request),
    expires: keptUntil(request),
  });

  async function change(
    id: string,
    next: (request: AccessRequest) => AccessRequest | 'delete',
  ): Promise<AccessRequest> {
    let result: AccessRequest | undefined;
    await update(store, keyOf(REQUEST_KIND, id), (item) => {
      if (!item) throw noSuchRequest(id);
      const present = directory.unlessVoid(requestFormat.decode(item.value));
      const changed = next(present);
      result = changed === 'delete' ? present : changed;
      return changed === 'delete' ? changed : stored(changed);
    });
    return result as AccessRequest;
  }

  /** Runs one step with a fresh view, and audits its outcome either way. */
  function step(
    { name, caller, id, fields }: { name: Step; caller: Caller; id?: string; fields: object },
    work: () => Promise<AccessRequest>,
  ): Promise<AccessRequest> {
    const common = { ...fields, 'addr.remote': caller.client.ip };
    return inTurn(id ?? `user ${caller.name}`, async () => {
      let request: AccessRequest;
      try {
        await directory.sync();
        request = await work();
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        const known = id === undefined ? undefined : directory.request(id);
        await recordChanges(audit, [
          requestEvent(name, caller.name, known, { id, ...common, ...refusalFields(error) }),
        ]);
        throw error;
      }
      await recordChanges(audit, [requestEvent(name, caller.name, request, { ...common, roles: request.roles })]);
      await directory.sync().catch(() => {});
      if (name === 'create' || (name !== 'delete' && request.state !== 'PENDING')) announce(request);
      return request;
    });
  }

  function draft({ identity }: SignedInUser, body: NewRequest): AccessRequest {
    const [subject, now] = [directory.subjectOf(identity), clock.now()];
    const circumstances = { id: randomUUID(), now, loginEnds: identity.expires, roles: directory.roles() };
    return draftRequest(subject, askFrom(directory, subject, body, now), circumstances);
  }

  return {
    async create(caller, body) {
      if (body.dryRun) return draft(caller, body);
      const fields = { roles: body.roles, reason: body.reason ?? '' };
      return step({ name: 'create', caller, fields }, async () => {
        const request = draft(caller, body);
        requireRoom(
          directory.requests().filter(({ user }) => user === caller.name),
          clock.now(),
        );
        await store.commit([{ op: 'put', key: keyOf(REQUEST_KIND, request.id), ...stored(request) }]);
        return request;
      });
    },

    review(caller, id, review) {
      const { state, reason = '', annotations } = review;
      const fields = { reviewer: caller.name, proposed_state: state, reason, annotations };
      return step({ name: 'review', caller, id, fields }, () =>
        change(id, (request) => {
          const reviewed = withReview(request, directory.subjectOf(caller.identity), review, clock.now());
          if (reviewed.reviews.length <= MAX_REVIEWS || reviewed.state !== 'PENDING') return reviewed;
          throw new Refusal('limit', 'too_many_reviews', `This request already has ${MAX_REVIEWS} reviews.`);
        }),
      );
    },

    decide(caller, id, decision) {
      const { state, reason = '', annotations } = decision;
      const fields = { updated_by: caller.name, proposed_state: state, reason, annotations };
      return step({ name: 'update', caller, id, fields }, () =>
        change(id, (request) => {
          viewerOf(directory, caller, clock.now()).rights.require(REQUEST_KIND, 'update', contextOf(request));
          return withDecision(request, caller.name, decision, clock.now());
        }),
      );
    },

    remove: (caller, id) =>
      step({ name: 'delete', caller, id, fields: {} }, () =>
        change(id, (request) => {
          const viewer = viewerOf(directory, caller, clock.now());
          if (!canDelete(request, viewer)) viewer.rights.require(REQUEST_KIND, 'delete', contextOf(request));
          return 'delete';
        }),
      ),
  };
}
