import type { Duplex } from 'node:stream';
import { z } from 'zod';
import type { Connection, ConnectionHandler } from '../../../proxy/connection.js';
import { AGENT_ANSWER_TIMEOUT_MS, type AgentTunnel, openTunnel } from '../../../proxy/tunnel/agent-tunnel.js';
import { acceptCall, splice, startCall } from '../../../proxy/tunnel/calls.js';
import { formatAddress } from '../../../session/address.js';
import { withDeadline } from '../../../session/clock.js';
import { Refusal } from '../../../session/refusal.js';
import { AGENT_URI, DialRequest, SERVICE } from '../../agent/protocol.js';
import { verifiedUri } from '../../identity/credentials.js';
import { update } from '../../store/records.js';
import type { Core } from '../core.js';
import type { AgentDial } from '../dialer.js';
import { attend, complain } from './attendant.js';
import type { Agent } from './offers.js';
import { AGENTS, agentFormat, TUNNELS, tunnelFormat } from './roster.js';

const PEER_SERVICE = 'agent';
const PeerHeader = z.object({ agent: z.string() });

function notConnected(name: string, cause?: unknown): Refusal {
  return new Refusal(
    'unavailable',
    'target_unreachable',
    `The proxy cannot reach ${name}: its agent is not connected.`,
    {
      hint: 'Check that the agent runs, and what its log says.',
      cause,
    },
  );
}

function unknownAgent(): Refusal {
  return new Refusal('denied', 'agent_unknown', 'This agent was removed, or its certificate is no longer trusted.', {
    hint: 'Delete agent.json in its data folder, and start it with a new token.',
  });
}

/** The tunnels that end at this instance, and the way to those that end at another. */
export async function openTunnels(core: Core): Promise<{ handle: ConnectionHandler; dial: AgentDial }> {
  const { store, leases, peers, clock, log, audit } = core;
  const held = new Map<string, AgentTunnel>();
  const joined = new Map<string, string>();
  const watch = await store.watch(AGENTS, (events) => {
    for (const event of events) {
      const id = (event.op === 'put' ? event.item.key : event.key).slice(AGENTS.length);
      if (event.op === 'put') joined.set(id, event.item.value);
      else if (joined.delete(id)) held.get(id)?.close();
    }
  });
  core.onStop(() => watch.close());
  // Watched, so that a tunnel at another instance is still found while the store is away.
  const holders = new Map<string, string>();
  const holdersWatch = await store.watch(TUNNELS, (events) => {
    for (const event of events) {
      if (event.op === 'put') holders.set(event.item.key, event.item.value);
      else holders.delete(event.key);
    }
  });
  core.onStop(() => holdersWatch.close());

  async function agentOf({ certificate }: Connection): Promise<Agent> {
    const id = verifiedUri(certificate, core.authorities.tls('instance'), AGENT_URI, clock.now()) ?? '';
    // It may have joined at another instance a moment ago.
    if (!joined.has(id)) await watch.sync();
    const record = joined.get(id);
    if (record === undefined) throw unknownAgent();
    return { id, ...agentFormat.decode(record) };
  }

  async function hold(agent: Agent, connection: Connection, tunnel: AgentTunnel): Promise<void> {
    const key = TUNNELS + agent.id;
    const value = tunnelFormat.encode({ instance: leases.self });
    const event = {
      user: `agent:${agent.id}`,
      agent_name: agent.name,
      'addr.remote': formatAddress(connection.client),
    };
    held.get(agent.id)?.close();
    held.set(agent.id, tunnel);
    audit.emit({ event: 'agent.connect', code: 'CAG02I', ...event });
    try {
      await store.commit([{ op: 'put', key, value }]);
      if (connection.certificate) await attend(core, agent, connection.certificate.publicKey, tunnel);
    } finally {
      audit.emit({ event: 'agent.disconnect', code: 'CAG03I', ...event });
      if (held.get(agent.id) === tunnel) {
        held.delete(agent.id);
        tunnel.close();
        await update(store, key, (item) => (item?.value === value && !held.has(agent.id) ? 'delete' : 'keep'));
      }
    }
  }

  async function accept(connection: Connection): Promise<void> {
    const agent = await agentOf(connection).catch(() => undefined);
    if (connection.socket.destroyed) return;
    const tunnel = openTunnel(connection.socket, clock);
    if (!agent) return watch.stale ? undefined : complain(tunnel, unknownAgent());
    connection.authenticated();
    await hold(agent, connection, tunnel);
  }

  async function dialHere(agent: string, request: DialRequest): Promise<Duplex> {
    const tunnel = held.get(agent);
    if (!tunnel) throw notConnected(request.name);
    return tunnel.call(SERVICE.dial, request).catch((error: unknown) => {
      throw error instanceof Refusal ? error : notConnected(request.name, error);
    });
  }

  async function dialThroughPeer(agent: string, request: DialRequest): Promise<Duplex> {
    if (!holdersWatch.stale) await holdersWatch.sync().catch(() => {});
    const holder = holders.get(TUNNELS + agent);
    const instance = holder && tunnelFormat.decode(holder).instance;
    if (!instance || !peers.others().includes(instance)) throw notConnected(request.name);
    const stream = await peers.open(instance, PEER_SERVICE, { agent });
    try {
      await withDeadline(
        clock,
        AGENT_ANSWER_TIMEOUT_MS,
        startCall(stream, SERVICE.dial, request),
        () => new Error('no answer'),
      );
      return stream;
    } catch (error) {
      stream.destroy();
      throw error instanceof Refusal ? error : notConnected(request.name, error);
    }
  }

  peers.serve(PEER_SERVICE, (stream, header) =>
    acceptCall(stream, async (_service, request) => {
      const target = await dialHere(PeerHeader.parse(header).agent, DialRequest.parse(request));
      return () => splice(stream, target);
    }).catch(() => {}),
  );

  return {
    handle(connection) {
      accept(connection)
        .catch((err: unknown) => log.debug({ err, client: connection.client.ip }, "an agent's tunnel ended"))
        .finally(() => connection.socket.destroy());
    },
    dial: ({ agent, kind, name }, hostUser) => {
      const request = DialRequest.parse({ kind, name, hostUser });
      return held.has(agent) ? dialHere(agent, request) : dialThroughPeer(agent, request);
    },
  };
}
