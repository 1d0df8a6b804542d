import { z } from 'zod';
import type { Clock } from '../../session/clock.js';
import type { AccessRequest } from '../policy/request.js';
import { requestableBy, requestableResources, warningsAbout } from '../requests/offers.js';
import { isVisible, requestsFor, rowOf, type Viewer, viewerOf } from '../requests/view.js';
import { watchRequests } from '../requests/watch.js';
import { noSuchRequest, type Workflow } from '../requests/workflow.js';
import type { Directory } from '../resources/directory.js';
import type { Caller, Routes } from './routes.js';
import {
  CreatedRequest,
  Decision,
  NewRequest,
  NewReview,
  Requestable,
  RequestableResource,
  RequestEvent,
  RequestFilter,
  RequestRow,
} from './schemas/requests.js';
import { TargetQuery } from './schemas/resources.js';

const ofRequest = z.object({ id: z.string().max(64) });

export function requestRoutes(
  { routes, directory, clock }: { routes: Routes; directory: Directory; clock: Clock },
  workflow: Workflow,
): void {
  const viewer = (caller: Caller): Viewer => viewerOf(directory, caller, clock.now());
  const shown = async (caller: Caller, request: Promise<AccessRequest>): Promise<RequestRow> =>
    rowOf(await request, viewer(caller));
  /** Another instance may have just written what is asked for. If the store is away, what is known will do. */
  const catchUp = async (): Promise<void> => (directory.stale ? undefined : directory.sync().catch(() => {}));

  routes.json(
    {
      method: 'GET',
      path: '/v1/requestable',
      summary: 'List the roles that the caller may request.',
      auth: 'user',
      response: Requestable,
    },
    ({ caller }) => requestableBy(directory, directory.subjectOf(caller.identity)),
  );

  routes.json(
    {
      method: 'GET',
      path: '/v1/requestable/resources',
      summary: 'Search the nodes and databases that the caller may request.',
      auth: 'user',
      query: TargetQuery.extend({ kind: RequestableResource.shape.kind.optional() }),
      response: z.array(RequestableResource),
    },
    ({ caller, query, signal }) => requestableResources(directory, directory.subjectOf(caller.identity), query, signal),
  );

  routes.json(
    {
      method: 'POST',
      path: '/v1/requests',
      summary: 'Request roles or resources.',
      auth: 'user',
      body: NewRequest,
      response: CreatedRequest,
    },
    async ({ caller, body }) => {
      const request = await workflow.create(caller, body);
      return { ...rowOf(request, viewer(caller)), warnings: await warningsAbout(directory, request) };
    },
  );

  routes.json(
    {
      method: 'GET',
      path: '/v1/requests',
      summary: "List the caller's own requests, those that they may review, and those that rules let them list.",
      auth: 'caller',
      query: RequestFilter,
      response: z.array(RequestRow),
    },
    async ({ caller, query }) => {
      await catchUp();
      const who = viewer(caller);
      return requestsFor(directory, who, query).map((request) => rowOf(request, who));
    },
  );

  routes.stream(
    {
      method: 'GET',
      path: '/v1/requests/watch',
      summary: 'Follow the same requests as they change.',
      auth: 'caller',
      query: RequestFilter,
      contentType: 'application/x-ndjson',
      item: RequestEvent,
    },
    async ({ caller, query }) => {
      await catchUp();
      return watchRequests(directory, clock, caller, query);
    },
  );

  const one = { path: '/v1/requests/:id', auth: 'caller', params: ofRequest, response: RequestRow } as const;

  routes.json({ ...one, method: 'GET', summary: 'Read one request.' }, async ({ caller, params }) => {
    await catchUp();
    const [request, who] = [directory.request(params.id), viewer(caller)];
    if (!request || !isVisible(request, who, 'read')) throw noSuchRequest(params.id);
    return rowOf(request, who);
  });

  routes.json({ ...one, method: 'DELETE', summary: 'Delete a request, which ends its access.' }, ({ caller, params }) =>
    shown(caller, workflow.remove(caller, params.id)),
  );

  routes.json(
    {
      ...one,
      method: 'POST',
      path: `${one.path}/reviews`,
      summary: 'Review a request.',
      auth: 'user',
      body: NewReview,
    },
    ({ caller, params, body }) => shown(caller, workflow.review(caller, params.id, body)),
  );

  routes.json(
    {
      ...one,
      method: 'POST',
      path: `${one.path}/decision`,
      summary: 'Approve or deny a request outright.',
      body: Decision,
    },
    ({ caller, params, body }) => shown(caller, workflow.decide(caller, params.id, body)),
  );
}
