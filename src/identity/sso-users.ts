import type { AuditSink } from '../../session/audit-sink.js';
import { Refusal } from '../../session/refusal.js';
import { hasSubstitution, rolesFromClaims } from '../policy/role-matcher.js';
import { type Traits, traitOf } from '../policy/values.js';
import type { Directory } from '../resources/directory.js';
import { resourceEvents } from '../resources/events.js';
import type { OidcResource } from '../resources/kinds/oidc.js';
import type { UserResource } from '../resources/kinds/user.js';
import { ssoOf } from './accounts.js';

const MOST_VALUES_SHOWN = 20;

export interface SsoPerson {
  name: string;
  /** The issuer and its `sub`. */
  subject: string;
  traits: Traits;
}

function noRole({ metadata, spec }: OidcResource, traits: Traits): Refusal {
  const sent = [...new Set(spec.claims_to_roles.map(({ claim }) => claim))].map((claim) => {
    const values = traitOf(traits, claim);
    const shown = values.slice(0, MOST_VALUES_SHOWN).join(', ') + (values.length > MOST_VALUES_SHOWN ? ', …' : '');
    return values.length > 0 ? `Your "${claim}" claim holds: ${shown}.` : `It sent no "${claim}" claim.`;
  });
  return new Refusal(
    'denied',
    'sso_no_role',
    'Your identity provider knows you, but none of your claims maps to a role.',
    {
      hint: `${sent.join(' ')} Ask an administrator to check claims_to_roles of oidc/${metadata.name}.`,
    },
  );
}

/** A name made from a claim may match no role. One that is written out must: the missing role might have denied something. */
function rolesFor(directory: Directory, { metadata, spec }: OidcResource, traits: Traits): string[] {
  const exists = (role: string): boolean => directory.get('role', role) !== undefined;
  const written = spec.claims_to_roles.map((each) => ({
    ...each,
    roles: each.roles.filter((role) => !hasSubstitution(role)),
  }));
  const missing = rolesFromClaims(written, traits).find((role) => !exists(role));
  if (missing === undefined) return rolesFromClaims(spec.claims_to_roles, traits).filter(exists);
  throw new Refusal('denied', 'missing_role', `Your claims map to the role ${missing}, which does not exist.`, {
    hint: `An administrator must create it, or correct oidc/${metadata.name}.`,
  });
}

function requireOwn(present: UserResource, connector: string, subject: string): void {
  const owner = ssoOf(present);
  if (owner?.connector === connector && owner.subject === subject) return;
  throw new Refusal('denied', 'sso_name_taken', `The name ${present.metadata.name} belongs to another account here.`, {
    hint: 'If that account is yours, sign in as you did before. Otherwise an administrator must remove it first.',
    cause: owner ? `it belongs to ${owner.subject} of oidc/${owner.connector}` : 'it is a local account',
  });
}

/**
 * The name of the subject's account, if they have one. A new name at the provider must not bring a second: it could
 * moderate and approve for the first, and would be free of its locks.
 */
export async function accountNameOf(directory: Directory, subject: string): Promise<string | undefined> {
  await directory.sync();
  const owned = directory.list('user').filter((user) => ssoOf(user)?.subject === subject);
  const names = owned.map(({ metadata }) => metadata.name);
  if (names.length <= 1) return names[0];
  throw new Refusal('denied', 'sso_two_accounts', `You have several accounts here: ${names.join(', ')}.`, {
    hint: 'An administrator must remove all but one.',
  });
}

/** Creates or updates the person's user from their claims. Someone whose claims no longer map loses their roles. */
export async function saveSsoUser(
  directory: Directory,
  audit: AuditSink,
  connector: OidcResource,
  person: SsoPerson,
): Promise<void> {
  const { name, subject, traits } = person;
  const id = connector.metadata.name;
  await directory.sync();
  const roles = rolesFor(directory, connector, traits);
  const written = await directory.update('user', name, (present) => {
    if (present) requireOwn(present, id, subject);
    else if (roles.length === 0) return undefined;
    const fromClaims = Object.fromEntries(Object.entries(traits).map(([trait, values]) => [trait, [...values]]));
    const spec = {
      ...present?.spec,
      roles,
      traits: fromClaims,
      created_by: { connector: { type: 'oidc', id, identity: subject } },
    };
    return { kind: 'user', version: 'v2', metadata: present?.metadata ?? { name }, spec };
  });
  for (const event of resourceEvents(written ? [written] : [], name, { connector: id })) await audit.commit(event);
  if (roles.length === 0) throw noRole(connector, traits);
  // Two first sign-ins under two names may have crossed.
  await accountNameOf(directory, subject);
}
