// What a proxy asks of an agent, through the tunnel.
import { z } from 'zod';
import { OFFER_KINDS } from '../api/schemas/agents.js';

/** An agent's certificate has this, and its id, as its one alternative name. */
export const AGENT_URI = 'chaperone:agent/';

export const SERVICE = {
  /** The agent answers with a Report, and with another line whenever that changes. */
  report: 'report',
  /** The header is a DialRequest, and the stream then leads to the target. */
  dial: 'dial',
  /** The header is the agent's renewed AgentCredentials. */
  credentials: 'credentials',
  /** The header is a sentence for the agent's log. */
  complaint: 'complaint',
} as const;

export const MAX_DATABASES = 100;
export const MAX_REPORT_BYTES = 1024 * 1024;

const labels = z.array(z.tuple([z.string(), z.string()])).max(256);

/**
 * These fields alone are taken from an agent. In particular it cannot name a password file or variable, which would
 * make the proxy read its own secrets and send them to the agent's host.
 */
export const Report = z.object({
  node: z.object({ name: z.string(), labels, addr: z.string(), host_keys: z.array(z.string()).optional() }).optional(),
  databases: z
    .array(
      z.object({
        name: z.string(),
        labels,
        uri: z.string(),
        admin_user: z.object({ name: z.string(), default_database: z.string().optional() }).optional(),
        tls: z
          .object({ mode: z.string().optional(), ca_cert: z.string().optional(), server_name: z.string().optional() })
          .optional(),
      }),
    )
    .max(MAX_DATABASES),
});
export type Report = z.infer<typeof Report>;

/** It names a target and never an address: the agent looks that up in its own configuration. */
export const DialRequest = z.object({
  kind: z.enum(OFFER_KINDS),
  name: z.string(),
  hostUser: z
    .object({
      login: z.string(),
      mode: z.enum(['keep', 'insecure-drop']),
      groups: z.array(z.string()),
      sudoers: z.array(z.string()),
    })
    .optional(),
});
export type DialRequest = z.infer<typeof DialRequest>;

/** `tokens add` prints the secret with the authority's pin, so that an agent can trust a private cluster at once. */
export function joinToken(secret: string, pin: string): string {
  return `${secret}.${pin.replace('sha256:', '')}`;
}

export function splitToken(token: string): { secret: string; pin: string | undefined } {
  const [, secret, hash] = /^(.+)\.([0-9a-f]{64})$/.exec(token) ?? [];
  return secret === undefined ? { secret: token, pin: undefined } : { secret, pin: `sha256:${hash}` };
}
