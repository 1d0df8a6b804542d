import { once } from 'node:events';
import { createConnection } from 'node:net';
import type { Duplex } from 'node:stream';
import { formatHostPort } from '../../proxy/host-port.js';
import type { Dialer, HostUser, Route } from '../../proxy/target.js';
import { type Clock, withDeadline } from '../../session/clock.js';
import { messageOf, Refusal } from '../../session/refusal.js';

const DIAL_TIMEOUT_MS = 10_000;
const KEEPALIVE_MS = 30_000;

export type AgentDial = (route: Route & { agent: string }, hostUser: HostUser | undefined) => Promise<Duplex>;

export async function dialDirectly(route: Route, clock: Clock): Promise<Duplex> {
  const socket = createConnection({
    host: route.host,
    port: route.port,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: KEEPALIVE_MS,
  });
  socket.on('error', () => socket.destroy());
  try {
    await withDeadline(clock, DIAL_TIMEOUT_MS, once(socket, 'connect'), () => new Error('no answer'));
    return socket;
  } catch (error) {
    socket.destroy();
    const why = (error as NodeJS.ErrnoException).code ?? messageOf(error);
    const what = route.kind === 'db' ? 'database' : 'node';
    throw new Refusal(
      'unavailable',
      'target_unreachable',
      `The proxy cannot reach the ${what} ${route.name} (${why}).`,
      {
        hint: `It may be down, or ${route.kind}/${route.name} may have the wrong address.`,
        cause: `dialling ${formatHostPort(route)}: ${messageOf(error)}`,
      },
    );
  }
}

/** The only code that opens a connection to a target. */
export function createDialer(clock: Clock): Dialer & { throughAgents(dial: AgentDial): void } {
  let dialAgent: AgentDial = async (route) => {
    throw new Refusal('unavailable', 'target_unreachable', `The agent of ${route.name} is not connected.`);
  };
  const reach = (route: Route, hostUser?: HostUser): Promise<Duplex> =>
    route.agent === undefined ? dialDirectly(route, clock) : dialAgent({ ...route, agent: route.agent }, hostUser);
  return {
    async dial(permit, gate) {
      if (gate.permit !== permit) throw new Error('this gate was opened for another permit');
      permit.signal.throwIfAborted();
      return reach(permit.route, permit.hostUser);
    },
    dialAsProxy: (route) => reach(route),
    throughAgents(dial) {
      dialAgent = dial;
    },
  };
}
