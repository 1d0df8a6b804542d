import { createSessionHost } from '../../../session/host.js';
import { Refusal } from '../../../session/refusal.js';
import type { Core } from '../core.js';
import type { Handlers } from '../port.js';
import { startAgents } from './agents.js';
import { startAudit } from './audit.js';
import { startPolicy } from './policy.js';
import { startSsh } from './ssh.js';

export interface Features extends Handlers {
  sessions: { announce(text: string): void };
}

export async function startFeatures(core: Core): Promise<Features> {
  const { config } = core;
  startPolicy(core);
  await startAudit(core);
  const sessions = createSessionHost({
    ...core,
    ...config.sessions,
    presence: { ...config.presence, link: () => config.webOrigin },
    joinModes: core.access.joinModes,
    joinLink: (id) => `${config.webOrigin}/sessions/${id}`,
    onHeld() {},
  });
  const requestMfa = (): Promise<never> =>
    Promise.reject(new Refusal('denied', 'mfa_required', 'Passkeys are not served.'));
  const ssh = startSsh(core, { sessions, requestMfa });
  const postgres: Handlers['postgres'] = { secure: ({ socket }) => void socket.destroy(), cancel: async () => {} };
  return { sessions, ssh, postgres, tunnel: await startAgents(core) };
}
