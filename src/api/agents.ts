import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { formatHostPort } from '../../proxy/host-port.js';
import { formatAddress } from '../../session/address.js';
import { Refusal, refusalFields } from '../../session/refusal.js';
import { joinToken } from '../agent/protocol.js';
import { tlsPublicKey } from '../identity/issuer.js';
import { DAY, formatDuration } from '../resources/duration.js';
import { resourceEvents } from '../resources/events.js';
import { tokenName } from '../resources/resource.js';
import { agentCredentials } from '../server/agents/certificates.js';
import { removeOffers } from '../server/agents/offers.js';
import { AGENTS, agentFormat, offersByAgent, TUNNELS, tunnelFormat } from '../server/agents/roster.js';
import type { Core } from '../server/core.js';
import { eachItem } from '../store/records.js';
import { clusterPin } from './authorities.js';
import { AgentCredentials, AgentRow, JoinRequest, NewToken, TokenRequest } from './schemas/agents.js';

const MAX_TOKEN_TTL_MS = 30 * DAY;
/** A fleet behind one address may start together. */
const JOINS_A_MINUTE = 600;

async function listAgents({ store, leases, directory }: Core): Promise<AgentRow[]> {
  const live = new Set(leases.instances().map(({ id }) => id));
  const connected = new Set<string>();
  for await (const { key, value } of eachItem(store, TUNNELS)) {
    if (live.has(tunnelFormat.decode(value).instance)) connected.add(key.slice(TUNNELS.length));
  }
  const offers = offersByAgent(directory);
  const rows: AgentRow[] = [];
  for await (const { key, value } of eachItem(store, AGENTS)) {
    const id = key.slice(AGENTS.length);
    const { name, kinds, joined } = agentFormat.decode(value);
    const offered = (offers.get(id) ?? []).map((offer) => `${offer.kind}/${offer.name}`);
    rows.push({
      id,
      name,
      kinds,
      joined: new Date(joined).toISOString(),
      connected: connected.has(id),
      offers: offered,
    });
  }
  return rows;
}

export function serveAgents(core: Core): void {
  const { routes, access, directory, store, audit, clock } = core;

  routes.json(
    {
      method: 'POST',
      path: '/v1/tokens',
      summary: 'Makes a token that agents can join with.',
      auth: 'caller',
      body: TokenRequest,
      response: NewToken,
    },
    async ({ caller, body }) => {
      if (body.ttlMs > MAX_TOKEN_TTL_MS)
        throw new Refusal('invalid', 'ttl_too_long', `A token lasts at most ${formatDuration(MAX_TOKEN_TTL_MS)}.`, {
          hint: 'An agent needs it only to join.',
        });
      access.require(caller, 'token', 'create');
      const secret = randomBytes(24).toString('hex');
      const expires = new Date(clock.now() + body.ttlMs).toISOString();
      const written = await directory.apply([
        { kind: 'token', version: 'v2', metadata: { name: secret, expires }, spec: { roles: body.kinds } },
      ]);
      for (const event of resourceEvents(written, caller.name)) await audit.commit(event);
      return {
        token: joinToken(secret, clusterPin(core.authorities)),
        proxy: formatHostPort(core.config.publicAddr),
        expires,
      };
    },
  );

  routes.json(
    {
      method: 'POST',
      path: '/v1/agents/join',
      summary: "Exchanges a token for an agent's certificate.",
      auth: 'public',
      perMinute: JOINS_A_MINUTE,
      body: JoinRequest,
      response: AgentCredentials,
    },
    async ({ body, client }) => {
      const event = { event: 'agent.join', agent_name: body.name, 'addr.remote': formatAddress(client) };
      await directory.sync();
      const token = directory.token(body.secret);
      if (!token) {
        const refusal = new Refusal('denied', 'token_invalid', 'The token is wrong, or has expired.', {
          hint: 'Make a new one with "chaperone tokens add".',
        });
        audit.emit({ ...event, code: 'CAG01W', user: '', ...refusalFields(refusal) });
        throw refusal;
      }
      const id = randomBytes(8).toString('hex');
      const credentials = await agentCredentials(core, id, tlsPublicKey(body.publicKey));
      const kinds = token.spec.roles.map((role) => (role === 'Node' ? ('node' as const) : ('db' as const)));
      await audit.commit({ ...event, code: 'CAG01I', user: `agent:${id}`, kinds, token_name: tokenName(body.secret) });
      await store.commit([
        { op: 'put', key: AGENTS + id, value: agentFormat.encode({ name: body.name, kinds, joined: clock.now() }) },
      ]);
      return credentials;
    },
  );

  routes.json(
    { method: 'GET', path: '/v1/agents', summary: 'Lists the agents.', auth: 'caller', response: z.array(AgentRow) },
    ({ caller }) => {
      access.require(caller, 'token', 'list');
      return listAgents(core);
    },
  );

  routes.json(
    {
      method: 'DELETE',
      path: '/v1/agents/:id',
      summary: 'Disconnects an agent for good, and removes what it offers.',
      auth: 'caller',
      params: z.object({ id: z.string().max(64) }),
      response: z.object({}),
    },
    async ({ caller, params: { id } }) => {
      access.require(caller, 'token', 'delete');
      if (!(await store.get(AGENTS + id)))
        throw new Refusal('not_found', 'no_such_agent', `There is no agent with the id ${id}.`, {
          hint: 'Run "chaperone agents ls".',
        });
      await store.commit([AGENTS, TUNNELS].map((prefix) => ({ op: 'delete', key: prefix + id })));
      await audit.commit({ event: 'agent.delete', code: 'CAG04I', user: caller.name, agent: id });
      await removeOffers(core, id, caller.name);
      return {};
    },
  );
}
