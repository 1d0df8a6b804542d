import type {
  AuthenticationResponseJSON,
  PublicKeyCredentialCreationOptionsJSON,
  PublicKeyCredentialRequestOptionsJSON,
  RegistrationResponseJSON,
} from '@simplewebauthn/server';
import { z } from 'zod';

/** WebAuthn allows credential ids of 1023 bytes, which is this many characters of base64url. */
const LONGEST_CREDENTIAL_ID = 1364;
/** An attestation with a chain of RSA certificates stays under 8 KiB. */
const LONGEST_FIELD = 32 * 1024;

const base64url = (max: number): z.ZodString =>
  z
    .string()
    .max(max)
    .regex(/^[\w-]*$/, 'must be base64url');

export const credentialIdSchema = base64url(LONGEST_CREDENTIAL_ID);

const TRANSPORTS = ['ble', 'cable', 'hybrid', 'internal', 'nfc', 'smart-card', 'usb'] as const;

/** How a browser reaches the authenticator. With them it goes straight to the right prompt. */
export const transportsSchema = z.array(z.enum(TRANSPORTS));

const descriptors = z.array(
  z.object({ id: z.string(), type: z.literal('public-key'), transports: transportsSchema.optional() }),
);

const credential = {
  id: credentialIdSchema,
  rawId: credentialIdSchema,
  type: z.literal('public-key'),
  clientExtensionResults: z.object({}),
};

export type Assertion = AuthenticationResponseJSON;
export const assertionSchema: z.ZodType<Assertion> = z.object({
  ...credential,
  response: z.object({
    clientDataJSON: base64url(LONGEST_FIELD),
    authenticatorData: base64url(LONGEST_FIELD),
    signature: base64url(LONGEST_FIELD),
    userHandle: base64url(128).optional(),
  }),
});

export type Attestation = RegistrationResponseJSON;
export const attestationSchema: z.ZodType<Attestation> = z.object({
  ...credential,
  response: z.object({
    clientDataJSON: base64url(LONGEST_FIELD),
    attestationObject: base64url(LONGEST_FIELD),
    // They are only a hint, and a list with one that we do not know is worth less than none.
    transports: transportsSchema.max(TRANSPORTS.length).optional().catch(undefined),
  }),
});

export type AssertionOptions = PublicKeyCredentialRequestOptionsJSON;
export const assertionOptionsSchema: z.ZodType<AssertionOptions> = z.object({
  challenge: z.string(),
  rpId: z.string().optional(),
  timeout: z.number().optional(),
  allowCredentials: descriptors.optional(),
  userVerification: z.enum(['required', 'preferred', 'discouraged']).optional(),
});

export type RegistrationOptions = PublicKeyCredentialCreationOptionsJSON;
export const registrationOptionsSchema: z.ZodType<RegistrationOptions> = z.object({
  challenge: z.string(),
  rp: z.object({ id: z.string().optional(), name: z.string() }),
  user: z.object({ id: z.string(), name: z.string(), displayName: z.string() }),
  pubKeyCredParams: z.array(z.object({ alg: z.number(), type: z.literal('public-key') })),
  timeout: z.number().optional(),
  excludeCredentials: descriptors.optional(),
  authenticatorSelection: z
    .object({
      residentKey: z.enum(['required', 'preferred', 'discouraged']).optional(),
      requireResidentKey: z.boolean().optional(),
      userVerification: z.enum(['required', 'preferred', 'discouraged']).optional(),
    })
    .optional(),
  attestation: z.enum(['none', 'direct', 'enterprise', 'indirect']).optional(),
});

export const passkeyNameSchema = z.string().trim().min(1).max(64);

export const passkeyRowSchema = z.object({
  id: z.string(),
  name: z.string(),
  added: z.iso.datetime(),
  last_used: z.iso.datetime().optional(),
  /** Whether the authenticator says that it is backed up, as a password manager's passkeys are. */
  synced: z.boolean(),
});
export type PasskeyRow = z.infer<typeof passkeyRowSchema>;
