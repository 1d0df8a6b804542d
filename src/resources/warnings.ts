import { isMapping } from './fields.js';
import type { Remark } from './problem.js';
import type { Resource } from './resource.js';
import { roleWarnings } from './role-warnings.js';
import { patternWarnings, strayWarnings, unused } from './text-warnings.js';

/** 128 bits in hexadecimal would be 32; anything under this is within reach of guessing. */
const SHORTEST_GOOD_TOKEN = 16;

const UNUSED_SETTINGS = [
  'type',
  'connector_name',
  'message_of_the_day',
  'second_factor',
  'second_factors',
  'webauthn',
  'u2f',
  'allow_passwordless',
  'allow_headless',
  'signature_algorithm_suite',
  'piv_slot',
  'hardware_key',
  'idp',
  'okta',
  'stable_unix_user_config',
];

const each = (fields: readonly string[]): string[][] => fields.map((field) => [field]);

function* warningsByKind(resource: Resource): Generator<Remark> {
  switch (resource.kind) {
    case 'role':
      return yield* roleWarnings(resource);
    case 'db':
      if (resource.spec.tls?.mode === 'insecure') {
        yield { path: ['spec', 'tls', 'mode'], message: "The database's certificate is not verified." };
      }
      return yield* unused(
        resource.spec,
        ['spec'],
        [...each(['ad', 'aws', 'azure', 'gcp', 'mongo_atlas', 'mysql', 'oracle']), ['tls', 'trust_system_cert_pool']],
      );
    case 'db_object_import_rule': {
      const { database_labels, mappings = [] } = resource.spec;
      if (!database_labels?.length) {
        const hint = "For every database, write [{name: '*', values: ['*']}].";
        yield { path: ['spec', 'database_labels'], message: 'With no labels, this rule matches no database.', hint };
      }
      const patterns = { database_labels, mappings: mappings.map(({ scope, match }) => ({ scope, match })) };
      return yield* patternWarnings(patterns, ['spec']);
    }
    case 'oidc':
      return yield* unused(resource.spec, ['spec'], each(['provider', 'pkce_mode', 'client_redirect_settings']));
    case 'token':
      if (resource.metadata.name.length < SHORTEST_GOOD_TOKEN) {
        const hint = 'Let "chaperone tokens add" make one.';
        yield { path: ['metadata', 'name'], message: "A token's name is its secret, and this one is short.", hint };
      }
      return yield* unused(resource.spec, ['spec'], each(['suggested_labels', 'suggested_agent_matcher_labels']));
    case 'cluster_auth_preference':
      return yield* unused(resource.spec, ['spec'], each(UNUSED_SETTINGS));
  }
}

/** What loads, but may not do what its writer meant. `written` is the document before it was parsed. */
export function* warningsOf(resource: Resource, written: unknown): Generator<Remark> {
  if (isMapping(written) && (written.version ?? undefined) === undefined) {
    const { version } = resource;
    yield {
      path: ['version'],
      message: `No version is given, so it is read as ${version}.`,
      hint: `Add version: ${version}.`,
    };
  }
  yield* strayWarnings(resource.metadata.labels, ['metadata', 'labels']);
  yield* warningsByKind(resource);
}
