import { z } from 'zod';
import { OFFER_KINDS, type OfferKind } from '../../api/schemas/agents.js';
import type { Directory } from '../../resources/directory.js';
import { recordFormat } from '../../store/records.js';

/** An agent that has joined. Without this record its certificate is worth nothing. */
export const AGENTS = 'agents/';
export const agentFormat = recordFormat(
  'agent',
  1,
  z.object({ name: z.string(), kinds: z.array(z.enum(OFFER_KINDS)), joined: z.number() }),
);
export type AgentRecord = ReturnType<typeof agentFormat.decode>;

/** Which instance holds an agent's tunnel. It counts only while that instance lives. */
export const TUNNELS = 'tunnels/';
export const tunnelFormat = recordFormat('tunnel', 1, z.object({ instance: z.string() }));

export interface Offer {
  kind: OfferKind;
  name: string;
}

/** The nodes and databases of each agent. */
export function offersByAgent(directory: Directory): Map<string, Offer[]> {
  const offers = new Map<string, Offer[]>();
  for (const kind of OFFER_KINDS) {
    for (const { metadata, spec } of directory.list(kind)) {
      if (spec.agent) offers.set(spec.agent, [...(offers.get(spec.agent) ?? []), { kind, name: metadata.name }]);
    }
  }
  return offers;
}
