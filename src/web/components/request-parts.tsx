import type { VNode } from 'preact';
import type { RequestRow, RequestState } from '../../api/schemas/requests.js';
import { post } from '../api.js';
import { useCluster, useMe } from '../cluster.js';
import { Badge, Notice, type Tone } from './states.js';

const STATES: Readonly<Record<RequestState, readonly [Tone, string]>> = {
  PENDING: ['warn', 'Pending'],
  APPROVED: ['good', 'Approved'],
  DENIED: ['bad', 'Denied'],
  EXPIRED: ['neutral', 'Expired'],
};

export function RequestBadge({ state, assumed }: { state: RequestState; assumed?: boolean }): VNode {
  const [tone, text] = assumed && state === 'APPROVED' ? (['accent', 'In use'] as const) : STATES[state];
  return <Badge tone={tone}>{text}</Badge>;
}

export function StillNeeded({ request }: { request: RequestRow }): VNode | null {
  if (request.needs.length === 0) return null;
  return (
    <Notice tone="warn">
      <strong>Still needed</strong>
      {request.needs.map((need) => (
        <p key={need}>{need}</p>
      ))}
    </Notice>
  );
}

/** Changes which requests this browser assumes. The command line has its own certificate, and assumes its own. */
export function useAssuming(): { assume(id: string): Promise<void>; drop(id: string): Promise<void> } {
  const { refresh } = useCluster();
  const held = useMe().requests.map(({ id }) => id);
  const hold = (requests: string[]): Promise<void> => post('/v1/browser/requests', { requests }).then(refresh);
  return { assume: (id) => hold([...held, id]), drop: (id) => hold(held.filter((other) => other !== id)) };
}
