import type { KeyObject } from 'node:crypto';
import { AGENT_URI } from '../../agent/protocol.js';
import type { AgentCredentials } from '../../api/schemas/agents.js';
import { signPublicKey } from '../../identity/x509.js';
import { DAY } from '../../resources/duration.js';
import type { Core } from '../core.js';

/** It is renewed at every connection, so this is how long an agent may stay away. `agents rm` is what revokes it. */
const AGENT_CERTIFICATE_MS = 365 * DAY;

export async function agentCredentials(
  { authorities, clock }: Pick<Core, 'authorities' | 'clock'>,
  id: string,
  key: KeyObject,
): Promise<AgentCredentials> {
  const now = clock.now();
  const fields = {
    commonName: id,
    usage: 'client',
    uri: AGENT_URI + id,
    now,
    expires: now + AGENT_CERTIFICATE_MS,
  } as const;
  const certificate = await signPublicKey(authorities.tls('instance').signer, key, fields);
  return { id, certificate, tlsAuthorities: authorities.tls('tls').bundle };
}
