import { Refusal } from '../../session/refusal.js';
import { didYouMean } from '../policy/suggest.js';
import { isHiddenToken, nameOf, type Resource } from './resource.js';
import type { Tables } from './tables.js';

/** A message stays readable; the count tells of the rest. */
const MOST_HOLDERS_NAMED = 20;

/** Throws if a user among `resources` would hold a role that neither exists nor comes with them. */
export function requireRoles(tables: Tables, resources: readonly Resource[]): void {
  const arriving = new Set(resources.filter(({ kind }) => kind === 'role').map(nameOf));
  for (const user of resources.filter((resource) => resource.kind === 'user')) {
    const missing = user.spec.roles?.find((role) => !arriving.has(role) && !tables.row('role', role));
    if (missing === undefined) continue;
    const known = [...arriving, ...tables.rows('role').map(({ name }) => name)];
    throw new Refusal(
      'invalid',
      'missing_role',
      `user/${nameOf(user)} holds the role ${missing}, which does not exist.`,
      {
        hint: didYouMean(missing, known) ?? 'Create the role first, or in the same file.',
      },
    );
  }
}

/** Throws if someone holds the role, by their user resource or by a request that is in force. */
export function requireUnheld(tables: Tables, role: string, now: number): void {
  const users = tables.rows('user').filter(({ value }) => value?.resource.spec.roles?.includes(role));
  const requests = tables
    .rows('access_request')
    .flatMap(({ value }) =>
      value?.state === 'APPROVED' && value.ends > now && value.roles.includes(role) ? value : [],
    );
  const holders = [...users.map(({ name }) => name), ...requests.map(({ user, id }) => `${user} (request ${id})`)];
  if (holders.length === 0) return;
  const more = holders.length > MOST_HOLDERS_NAMED ? ` and ${holders.length - MOST_HOLDERS_NAMED} more` : '';
  const named = holders.slice(0, MOST_HOLDERS_NAMED).join(', ');
  throw new Refusal('conflict', 'role_in_use', `The role ${role} is held by ${named}${more}.`, {
    hint: 'Take it from them first.',
  });
}

/** What `get` hid is put back from the stored resource, so that its output can be applied as it is. */
export function withKeptSecrets(resource: Resource, previous: Resource | undefined): Resource {
  if (resource.kind === 'token' && isHiddenToken(resource.metadata.name)) {
    if (previous) return { ...resource, metadata: { ...resource.metadata, name: previous.metadata.name } };
    throw new Refusal('invalid', 'secret_hidden', `token/${resource.metadata.name} was printed without its secret.`, {
      hint: 'Print it with "chaperone get --with-secrets".',
    });
  }
  if (resource.kind !== 'oidc' || previous?.kind !== 'oidc') return resource;
  if (resource.spec.client_secret !== undefined || previous.spec.client_secret === undefined) return resource;
  // The secret must not follow the connector to another provider, or whoever may edit it could read it there.
  if (resource.spec.issuer_url !== previous.spec.issuer_url) {
    throw new Refusal(
      'invalid',
      'secret_hidden',
      `oidc/${nameOf(resource)} has a new issuer_url but no client_secret.`,
      {
        hint: "Give the new provider's secret, or '' for none.",
      },
    );
  }
  return { ...resource, spec: { ...resource.spec, client_secret: previous.spec.client_secret } };
}
