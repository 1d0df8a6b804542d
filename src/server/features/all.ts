import type { LocalSessions } from '../../../session/host.js';
import type { Core } from '../core.js';
import type { Handlers } from '../port.js';
import { startAgents } from './agents.js';
import { startAudit } from './audit.js';
import { startPolicy } from './policy.js';
import { startPostgres } from './postgres.js';
import { startRequests } from './requests.js';
import { startSessions } from './sessions.js';
import { startSignIn } from './sign-in.js';
import { startSsh } from './ssh.js';

export interface Features extends Handlers {
  sessions: LocalSessions;
}

export async function startFeatures(core: Core): Promise<Features> {
  startPolicy(core);
  startRequests(core);
  await startAudit(core);
  const tunnel = await startAgents(core);
  const { passkeys, requestMfa } = await startSignIn(core);
  const sessions = startSessions(core, { passkeys });
  const ssh = startSsh(core, { sessions, requestMfa });
  const postgres = startPostgres(core, { sessions, requestMfa });
  return { sessions, ssh, postgres, tunnel };
}
