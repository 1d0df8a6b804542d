import { Refusal } from '../../../session/refusal.js';
import { compileImportRule } from '../../policy/import-rule.js';
import { compileRole, type Role } from '../../policy/role.js';
import { makeSubject, type Subject } from '../../policy/subject.js';
import { AUTH_PREFERENCE_NAME } from '../kinds/auth-preference.js';
import { importRuleSchema } from '../kinds/import-rule.js';
import { roleSchema } from '../kinds/role.js';
import type { Located } from '../load.js';
import { lockRefusal } from '../locks.js';
import { IMPORT_ALL_OBJECTS, PRESET_ROLES } from '../presets.js';
import { expiryOf, type Kind, type Resources } from '../resource.js';
import { missing, type World } from './world.js';

/** The resources of some files. Of two with one name, the later counts. As on a server, the presets can be held. */
export function fileWorld(located: readonly Located[], now: number): World {
  const byId = new Map(located.map((one) => [`${one.resource.kind}/${one.resource.metadata.name}`, one]));
  const all = <K extends Kind>(kind: K): Resources[K][] =>
    [...byId.values()].flatMap(({ resource }) => (resource.kind === kind ? [resource as Resources[K]] : []));
  const namesOf = (kind: Kind): string[] => all(kind).map(({ metadata }) => metadata.name);
  const roles = new Map(all('role').map((resource) => [resource.metadata.name, compileRole(resource)]));

  function find<K extends Kind>(kind: K, name: string): Resources[K] {
    const found = byId.get(`${kind}/${name}`);
    if (!found) throw missing(kind, name, namesOf(kind));
    return found.resource as Resources[K];
  }

  function role(name: string): Role {
    const written = roles.get(name);
    if (written) return written;
    const preset = PRESET_ROLES.map((value) => roleSchema.parse(value)).find(({ metadata }) => metadata.name === name);
    if (!preset) throw missing('role', name, roles.keys());
    return compileRole(preset);
  }

  function user(name: string): Subject {
    const { roles: held = [], traits = {} } = find('user', name).spec;
    return makeSubject({ name, traits, roles: held.map(role) });
  }

  return {
    now,
    roles,
    role,
    user,
    self() {
      const [only, other] = namesOf('user');
      if (only !== undefined && other === undefined) return user(only);
      throw new Refusal('invalid', 'no_user', 'Say who this is about.', {
        hint: 'Give --user NAME or --holding ROLES.',
      });
    },
    userNames: () => namesOf('user').sort(),
    target: (kind, name) => (kind === 'db' ? find(kind, name) : { metadata: find(kind, name).metadata }),
    importRules() {
      const written = all('db_object_import_rule');
      return (written.length > 0 ? written : [importRuleSchema.parse(IMPORT_ALL_OBJECTS)]).map(compileImportRule);
    },
    settings: () =>
      all('cluster_auth_preference').find(({ metadata }) => metadata.name === AUTH_PREFERENCE_NAME)?.spec ?? {},
    lockOn: (question) =>
      all('lock')
        .filter((lock) => (expiryOf(lock) ?? Number.POSITIVE_INFINITY) > now)
        .map((lock) => lockRefusal(lock, question))
        .find(Boolean),
    placeOf(name, path) {
      const document = byId.get(`role/${name}`)?.document;
      return document ? `${document.file}:${document.locate(path)?.line}` : `preset role/${name}`;
    },
  };
}
