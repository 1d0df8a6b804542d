import type { z } from 'zod';
import { choice, durationText, flag, list, section, text, texts } from '../fields.js';
import { carried, header, metadata } from './envelope.js';
import { claimMapping } from './language.js';

const url = text.refine(
  (written) => /^https?:\/\//.test(written) && URL.canParse(written),
  'Expected a URL, such as https://login.example.com.',
);

export const oidcSchema = section({
  ...header('oidc', ['v2', 'v3']),
  metadata: metadata(),
  spec: section({
    issuer_url: url,
    client_id: text.refine((id) => id !== '', 'This must not be empty.'),
    client_secret: text.optional(),
    token_endpoint_auth_method: choice(['client_secret_basic', 'client_secret_post']).optional(),
    redirect_url: list(url).optional(),
    claims_to_roles: list(claimMapping),
    scope: texts.optional(),
    display: text.optional(),
    prompt: text.optional(),
    acr_values: text.optional(),
    max_age: durationText.optional(),
    username_claim: text.optional(),
    allow_unverified_email: flag.optional(),
    provider: text.optional(),
    pkce_mode: choice(['', 'enabled', 'disabled']).optional(),
    client_redirect_settings: carried.optional(),
  }),
});

export type OidcResource = z.output<typeof oidcSchema>;
