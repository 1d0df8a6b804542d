import type { z } from 'zod';
import { choice, durationText, flag, optionals, section, text, texts } from '../fields.js';
import { carried, header, metadata } from './envelope.js';
import { deviceTrustMode, sessionMfa, strictness } from './role-options.js';

export const AUTH_PREFERENCE_NAME = 'cluster-auth-preference';

const noAttestation = texts.refine((authorities) => authorities.length === 0, 'Attestation is not enforced.');

const settings = optionals({
  require_session_mfa: sessionMfa,
  disconnect_expired_cert: flag,
  client_idle_timeout: durationText,
  default_session_ttl: durationText,
  locking_mode: strictness,
  allow_local_auth: flag.refine(
    (allowed) => allowed !== false,
    'This is not enforced. Remove the local users instead.',
  ),
  device_trust: optionals({ mode: deviceTrustMode, auto_enroll: flag, ekcert_allowed_cas: texts }),
  webauthn: optionals({ rp_id: text, attestation_allowed_cas: noAttestation, attestation_denied_cas: noAttestation }),
  u2f: optionals({ app_id: text, facets: texts, device_attestation_cas: noAttestation }),
  type: text,
  connector_name: text,
  message_of_the_day: text,
  second_factor: text,
  second_factors: texts,
  allow_passwordless: flag,
  allow_headless: flag,
  signature_algorithm_suite: text,
  piv_slot: text,
  hardware_key: carried,
  idp: carried,
  okta: carried,
  stable_unix_user_config: carried,
});

export const authPreferenceSchema = section({
  ...header('cluster_auth_preference', ['v2']),
  metadata: metadata(choice([AUTH_PREFERENCE_NAME]).default(AUTH_PREFERENCE_NAME)).default({
    name: AUTH_PREFERENCE_NAME,
  }),
  spec: settings.default({}),
});

export type ClusterSettings = z.output<typeof settings>;
