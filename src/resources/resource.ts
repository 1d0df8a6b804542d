import { createHash } from 'node:crypto';
import type { z } from 'zod';
import { Refusal } from '../../session/refusal.js';
import { chooseFrom } from '../policy/suggest.js';
import { authPreferenceSchema } from './kinds/auth-preference.js';
import { dbSchema } from './kinds/db.js';
import { timeOf } from './kinds/envelope.js';
import { importRuleSchema } from './kinds/import-rule.js';
import { lockSchema } from './kinds/lock.js';
import { nodeSchema } from './kinds/node.js';
import { oidcSchema } from './kinds/oidc.js';
import { roleSchema } from './kinds/role.js';
import { tokenSchema } from './kinds/token.js';
import { userSchema } from './kinds/user.js';

/** In the order in which `get all` prints them. */
export const SCHEMAS = {
  role: roleSchema,
  user: userSchema,
  node: nodeSchema,
  db: dbSchema,
  db_object_import_rule: importRuleSchema,
  lock: lockSchema,
  oidc: oidcSchema,
  token: tokenSchema,
  cluster_auth_preference: authPreferenceSchema,
};

export type Kind = keyof typeof SCHEMAS;
export type Resources = { [K in Kind]: z.output<(typeof SCHEMAS)[K]> };
export type Resource = Resources[Kind];

export const KINDS = Object.keys(SCHEMAS) as Kind[];

export const isKind = (word: unknown): word is Kind => typeof word === 'string' && Object.hasOwn(SCHEMAS, word);

const SHORT_NAMES: ReadonlyMap<string, Kind> = new Map([
  ['database', 'db'],
  ['connector', 'oidc'],
  ['cap', 'cluster_auth_preference'],
]);

/** A kind as people type it: `role`, `roles`, `databases`. */
export function kindNamed(word: string): Kind {
  const singular = word.toLowerCase().replace(/s$/, '');
  const kind = isKind(singular) ? singular : SHORT_NAMES.get(singular);
  if (kind) return kind;
  throw new Refusal('invalid', 'unknown_kind', `There is no kind of resource called ${word}.`, {
    hint: chooseFrom(word, KINDS),
  });
}

export const isHiddenToken = (name: string): boolean => /^hidden-[0-9a-f]{32}$/.test(name);

/** What a token is called wherever its secret must not show: in listings, messages, events and the store's keys. */
export function tokenName(secret: string): string {
  return `hidden-${createHash('sha256').update(secret).digest('hex').slice(0, 32)}`;
}

/** The name under which a resource is stored and shown. For a token it takes the secret or the hidden name. */
export function publicName(kind: Kind, name: string): string {
  return kind === 'token' && !isHiddenToken(name) ? tokenName(name) : name;
}

export const nameOf = ({ kind, metadata }: Resource): string => publicName(kind, metadata.name);

export function withoutSecrets(resource: Resource): Resource {
  if (resource.kind === 'token') return { ...resource, metadata: { ...resource.metadata, name: nameOf(resource) } };
  if (resource.kind !== 'oidc') return resource;
  const { client_secret: _secret, ...spec } = resource.spec;
  return { ...resource, spec };
}

/** When the resource goes away by itself, in milliseconds. */
export function expiryOf(resource: Resource): number | undefined {
  const inSpec = resource.kind === 'lock' || resource.kind === 'user' ? timeOf(resource.spec.expires) : undefined;
  const times = [timeOf(resource.metadata.expires), inSpec].filter((time) => time !== undefined);
  return times.length > 0 ? Math.min(...times) : undefined;
}
