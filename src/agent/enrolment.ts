import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { z } from 'zod';
import { Refusal } from '../../session/refusal.js';
import { AgentCredentials } from '../api/schemas/agents.js';
import { anonymousClient } from '../cli/first-contact.js';
import { splitToken } from './protocol.js';
import { stateFile } from './state-file.js';

const Enrolled = AgentCredentials.extend({ version: z.literal(1), key: z.string() });
export type Enrolled = z.infer<typeof Enrolled>;

export interface Enrolment {
  current(): Enrolled;
  renew(credentials: AgentCredentials): void;
}

export interface JoinOptions {
  folder: string;
  proxy: string;
  name: string;
  token: string | undefined;
  caPin: string | undefined;
}

async function join({ proxy, name, token, caPin }: JoinOptions): Promise<Enrolled> {
  if (!token)
    throw new Refusal('unauthenticated', 'agent_not_joined', 'This agent has not joined a cluster yet.', {
      hint: 'Give it --token, from "chaperone tokens add".',
    });
  const { secret, pin } = splitToken(token);
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const publicKey = createPublicKey(privateKey).export({ type: 'spki', format: 'pem' });
  const client = await anonymousClient({ proxy, caPin: caPin ?? pin });
  const credentials = AgentCredentials.parse(await client.post('/v1/agents/join', { secret, name, publicKey }));
  return { version: 1, ...credentials, key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString() };
}

/** The token is used once, for the first start. From then on the agent has a key of its own, which never leaves it. */
export async function enrol(options: JoinOptions): Promise<Enrolment> {
  const file = stateFile(options.folder, 'agent.json', Enrolled);
  let enrolled = file.read() ?? (await join(options));
  file.write(enrolled);
  return {
    current: () => enrolled,
    renew(credentials) {
      enrolled = { ...enrolled, ...credentials };
      file.write(enrolled);
    },
  };
}
