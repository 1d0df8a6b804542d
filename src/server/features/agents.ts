import type { ConnectionHandler } from '../../../proxy/connection.js';
import { serveAgents } from '../../api/agents.js';
import { openTunnels } from '../agents/tunnels.js';
import type { Core } from '../core.js';

export async function startAgents(core: Core): Promise<ConnectionHandler> {
  const tunnels = await openTunnels(core);
  core.dialer.throughAgents(tunnels.dial);
  serveAgents(core);
  return tunnels.handle;
}
