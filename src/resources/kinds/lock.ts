import type { z } from 'zod';
import { optionals, section, text, timestamp } from '../fields.js';
import { header, metadata } from './envelope.js';

/** Teleport has called a node `node` and later `server_id`. */
const target = optionals({
  user: text,
  role: text,
  login: text,
  node: text,
  server_id: text,
  access_request: text,
}).refine((fields) => Object.values(fields).some(Boolean), 'Name a user, role, login, node or access_request to lock.');

export const lockSchema = section({
  ...header('lock', ['v2']),
  metadata: metadata(),
  spec: section({
    target,
    message: text.optional(),
    expires: timestamp.optional(),
    created_at: timestamp.optional(),
    created_by: text.optional(),
  }),
});

export type LockResource = z.output<typeof lockSchema>;
