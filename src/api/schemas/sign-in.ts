import { z } from 'zod';
import { assertionSchema, attestationSchema, passkeyNameSchema } from './passkeys.js';

export const secretSchema = z.string().max(128);
export const doneSchema = z.object({});

export const meSchema = z.object({
  user: z.string(),
  /** The standing roles. */
  roles: z.array(z.string()),
  /** The access requests that this credential assumes. */
  requests: z.array(z.object({ id: z.string(), roles: z.array(z.string()), expires: z.iso.datetime() })),
  expires: z.iso.datetime(),
  /** The `oidc` resource that the account signs in through. */
  connector: z.string().optional(),
  /** Whether the sign-in was recent enough to confirm a command-line login, or to add a first passkey. */
  recent: z.boolean(),
  request_access: z.enum(['optional', 'always', 'reason']),
});
export type Me = z.infer<typeof meSchema>;

export const welcomeSchema = z.object({
  cluster: z.string(),
  origin: z.string(),
  /** What to give `chaperone login`. */
  proxy: z.string(),
  ca_pin: z.string(),
  connectors: z.array(z.object({ name: z.string(), display: z.string() })),
  me: meSchema.optional(),
});
export type Welcome = z.infer<typeof welcomeSchema>;

export const answerSchema = z.object({ response: assertionSchema });
export const newPasskeySchema = z.object({ response: attestationSchema, name: passkeyNameSchema.default('Passkey') });

export const invitationSchema = z.object({ user: z.string(), expires: z.iso.datetime() });
export type Invitation = z.infer<typeof invitationSchema>;

export const startedLoginSchema = z.object({
  id: z.string(),
  /** Only the client that started the login knows this, and needs it to collect the certificates. */
  secret: z.string(),
  code: z.string(),
  link: z.string(),
});
export type StartedLogin = z.infer<typeof startedLoginSchema>;

export const pendingLoginSchema = z.object({
  code: z.string(),
  /** Where the command line is, and where the browser is. */
  client_ip: z.string(),
  browser_ip: z.string(),
  started: z.iso.datetime(),
});
export type PendingLogin = z.infer<typeof pendingLoginSchema>;

export const pendingMfaSchema = z.object({
  user: z.string(),
  description: z.string(),
  client_ip: z.string(),
  browser_ip: z.string(),
});
export type PendingMfa = z.infer<typeof pendingMfaSchema>;
