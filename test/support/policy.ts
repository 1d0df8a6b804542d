import { compileImportRule } from '../../src/policy/import-rule.js';
import { compileRole, type Role } from '../../src/policy/role.js';
import { type Assumed, makeSubject } from '../../src/policy/subject.js';
import { resourceFrom } from '../../src/resources/parse.js';

export const ANY = { '*': '*' };

export const roleDocument = (name: string, spec: object = {}, version = 'v7') => ({
  kind: 'role',
  version,
  metadata: { name },
  spec,
});

export const userDocument = (name: string, roles: string[], traits: object = {}) => ({
  kind: 'user',
  version: 'v2',
  metadata: { name },
  spec: { roles, traits },
});

export const role = (name: string, spec: object = {}, version = 'v7') =>
  compileRole(resourceFrom(roleDocument(name, spec, version)) as never);

export const importRule = (name: string, spec: object) =>
  compileImportRule(resourceFrom({ kind: 'db_object_import_rule', metadata: { name }, spec }) as never);

/** Someone with these roles. A bare spec becomes a role named r0, r1 and so on. */
export function person(roles: (Role | object)[], { name = 'ada', traits = {}, assumed = [] as Assumed[] } = {}) {
  const compiled = roles.map((each, index) => ('resource' in each ? each : role(`r${index}`, each)));
  return makeSubject({ name, traits, roles: compiled }, assumed);
}

export const target = (labels: Record<string, string> = {}, name = 'one') => ({ metadata: { name, labels } });
