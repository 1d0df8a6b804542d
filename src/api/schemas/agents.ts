import { z } from 'zod';

export const OFFER_KINDS = ['node', 'db'] as const;
export type OfferKind = (typeof OFFER_KINDS)[number];

export const TokenRequest = z.object({
  kinds: z.array(z.enum(OFFER_KINDS)).min(1),
  ttlMs: z.number().positive(),
});

export const NewToken = z.object({ token: z.string(), proxy: z.string(), expires: z.string() });
export type NewToken = z.infer<typeof NewToken>;

export const JoinRequest = z.object({
  secret: z.string().max(1024),
  /** The host's name, for people to recognise it by. */
  name: z.string().min(1).max(253),
  /** A P-256 key, in PEM. */
  publicKey: z.string().max(512),
});

/** Given at joining, and renewed through the tunnel. */
export const AgentCredentials = z.object({ id: z.string(), certificate: z.string(), tlsAuthorities: z.string() });
export type AgentCredentials = z.infer<typeof AgentCredentials>;

export const AgentRow = z.object({
  id: z.string(),
  name: z.string(),
  kinds: z.array(z.enum(OFFER_KINDS)),
  joined: z.string(),
  connected: z.boolean(),
  /** Such as `node/web-1`. */
  offers: z.array(z.string()),
});
export type AgentRow = z.infer<typeof AgentRow>;
