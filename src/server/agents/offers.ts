import { Refusal } from '../../../session/refusal.js';
import type { Report } from '../../agent/protocol.js';
import type { OfferKind } from '../../api/schemas/agents.js';
import { DAY } from '../../resources/duration.js';
import { resourceEvents } from '../../resources/events.js';
import type { Resources } from '../../resources/resource.js';
import type { Written } from '../../resources/writer.js';
import type { Core } from '../core.js';
import { type AgentRecord, type Offer, offersByAgent } from './roster.js';

/** What an agent offers stays listed this long after it was last heard from, so that an outage loses no pinned key. */
const OFFER_TTL_MS = 7 * DAY;

export type Agent = AgentRecord & { id: string };
type Parts = Pick<Core, 'directory' | 'audit' | 'clock'>;

interface Wanted extends Offer {
  labels: [string, string][];
  spec: object;
}

function wantedIn({ node, databases }: Report): Wanted[] {
  const dbs = databases.map(
    ({ name, labels, ...spec }): Wanted => ({ kind: 'db', name, labels, spec: { protocol: 'postgres', ...spec } }),
  );
  if (!node) return dbs;
  const { name, labels, ...spec } = node;
  return [{ kind: 'node', name, labels, spec }, ...dbs];
}

function resourceFor(agent: Agent, wanted: Wanted, present: Resources[OfferKind] | undefined, now: number): object {
  const { kind, name } = wanted;
  if (!agent.kinds.includes(kind))
    throw new Refusal('denied', 'agent_kind_denied', `The agent's token did not allow it to offer ${kind}/${name}.`, {
      hint: `Join it again with a token from "chaperone tokens add --type ${kind}".`,
    });
  if (present && present.spec.agent !== agent.id)
    throw new Refusal('conflict', 'name_taken', `${kind}/${name} exists, and is not this agent's.`, {
      hint: `Give it another name, or run "chaperone rm ${kind}/${name}".`,
    });
  const ends = present?.metadata.expires;
  // Renewing it at every report would make each one a write, seen by every instance.
  const expires =
    ends && Date.parse(ends) - now > OFFER_TTL_MS - DAY ? ends : new Date(now + OFFER_TTL_MS).toISOString();
  return {
    kind,
    version: kind === 'node' ? 'v2' : 'v3',
    metadata: { name, labels: Object.fromEntries(wanted.labels), expires },
    spec: { ...wanted.spec, agent: agent.id },
  };
}

async function record({ audit }: Parts, written: Written | undefined, user: string): Promise<void> {
  for (const event of resourceEvents(written ? [written] : [], user)) await audit.commit(event);
}

export async function removeOffers(parts: Parts, id: string, user: string, kept: readonly Offer[] = []): Promise<void> {
  for (const { kind, name } of offersByAgent(parts.directory).get(id) ?? []) {
    if (!kept.some((offer) => offer.kind === kind && offer.name === name))
      await record(parts, await parts.directory.remove(kind, name), user);
  }
}

/** Makes the agent's resources what it reports. Gives what was refused; the rest still applies. */
export async function applyReport(parts: Parts, agent: Agent, report: Report): Promise<Refusal[]> {
  const user = `agent:${agent.id}`;
  const wanted = wantedIn(report);
  const refused: Refusal[] = [];
  const applied: Offer[] = [];
  for (const offer of wanted) {
    try {
      const next = (present: Resources[OfferKind] | undefined): Resources[OfferKind] =>
        resourceFor(agent, offer, present, parts.clock.now()) as Resources[OfferKind];
      await record(parts, await parts.directory.update(offer.kind, offer.name, next), user);
      applied.push(offer);
    } catch (error) {
      if (!(error instanceof Refusal) || error.kind === 'unavailable') throw error;
      refused.push(error);
    }
  }
  // One whose new form was refused goes too: its old labels may let in someone whom the new ones would not.
  await removeOffers(parts, agent.id, user, applied);
  return refused;
}
