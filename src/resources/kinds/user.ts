import type { z } from 'zod';
import { dictionary, flag, list, optionals, section, text, texts, timestamp } from '../fields.js';
import { carried, header, metadata } from './envelope.js';

const externalIdentities = list(
  optionals({ connector_id: text, username: text, user_id: text, samlSingleLogoutUrl: text }),
);

export const traits = dictionary(texts);

export const userSchema = section({
  ...header('user', ['v2']),
  metadata: metadata(),
  spec: optionals({
    roles: texts,
    traits,
    created_by: optionals({
      connector: optionals({ type: text, id: text, identity: text }),
      time: timestamp,
      user: optionals({ name: text }),
    }),
    expires: timestamp,
    status: optionals({
      is_locked: flag.refine((locked) => locked !== true, 'This is not enforced. Use a lock resource.'),
      locked_message: text,
      locked_time: timestamp,
      lock_expires: timestamp,
      recovery_attempt_lock_expires: timestamp,
    }),
    oidc_identities: externalIdentities,
    saml_identities: externalIdentities,
    github_identities: externalIdentities,
    trusted_device_ids: texts,
  }).default({}),
  status: carried.optional(),
});

export type UserResource = z.output<typeof userSchema>;
