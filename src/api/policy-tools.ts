import { z } from 'zod';
import type { Clock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import { memo } from '../policy/memo.js';
import type { TargetKind } from '../policy/role.js';
import { rolesOpening } from '../policy/search-as.js';
import type { Directory } from '../resources/directory.js';
import { gather } from '../resources/gather.js';
import type { LockQuestion } from '../resources/locks.js';
import { readDocuments } from '../resources/reader.js';
import { renderYaml } from '../resources/render.js';
import type { Resources } from '../resources/resource.js';
import { answer } from '../resources/tools/answer.js';
import { whoCan } from '../resources/tools/who-can.js';
import { missing, type World } from '../resources/tools/world.js';
import { rightsOf } from './rights.js';
import type { Caller, Routes } from './routes.js';
import { Explained, Question, Reacher, WhoCanQuestion } from './schemas/policy.js';

/** More roles than one explanation mentions. */
const MOST_RENDERED_ROLES = 1000;

/** The server as one caller may see it: themselves, their roles and their targets, and whatever `rules` let them read. */
function serverWorld(directory: Directory, caller: Caller, now: number): World {
  const rights = rightsOf(directory, caller);
  const self = caller.kind === 'user' ? directory.subjectOf(caller.identity) : undefined;
  const roles = directory.roles();
  const asPrinted = memo(MOST_RENDERED_ROLES, (name) =>
    readDocuments(Buffer.from(renderYaml(roles.get(name)?.resource)), name),
  );

  function requireReadable(kind: 'role' | 'user', name: string): void {
    if (kind === 'role' ? self?.roleNames.includes(name) : self?.name === name) return;
    rights.require(kind, 'readnosecrets', { resource: directory.get(kind, name) ?? { kind, metadata: { name } } });
  }

  function visibleTarget(kind: TargetKind, name: string): Resources[TargetKind] | undefined {
    const resource = directory.get(kind, name);
    const isReached = resource && self && rolesOpening(self, kind, resource).length > 0;
    return resource && (isReached || rights.allows(kind, 'readnosecrets', { resource })) ? resource : undefined;
  }

  /** An imagined person or node can bear any name, which must not bring out the locks on the real one. */
  function visiblePart(question: LockQuestion): LockQuestion {
    if (rights.allows('lock', 'readnosecrets')) return question;
    const { user = '', roles, node = '', login } = question;
    const resource = directory.get('user', user);
    const seesUser = resource && rights.allows('user', 'readnosecrets', { resource });
    return { roles, ...(seesUser && { user }), ...(visibleTarget('node', node) && { node, login }) };
  }

  return {
    now,
    roles,
    role(name) {
      requireReadable('role', name);
      const role = roles.get(name);
      if (!role) throw missing('role', name);
      return role;
    },
    user(name) {
      requireReadable('user', name);
      if (!directory.get('user', name)) throw missing('user', name);
      const subject = directory.subjectNamed(name);
      for (const role of subject.roleNames) requireReadable('role', role);
      return subject;
    },
    self() {
      if (self) return self;
      throw new Refusal('invalid', 'no_user', 'Say who this is about.', {
        hint: 'Give --user NAME or --holding ROLES.',
      });
    },
    userNames() {
      rights.require('user', 'list');
      rights.require('user', 'readnosecrets');
      rights.require('role', 'readnosecrets');
      return directory.list('user').map(({ metadata }) => metadata.name);
    },
    target(kind, name) {
      const resource = visibleTarget(kind, name);
      if (resource) return resource.kind === 'db' ? resource : { metadata: resource.metadata };
      throw new Refusal('not_found', 'no_such_resource', `There is no ${kind}/${name} that you can see.`, {
        hint: 'To ask about some labels instead, give --labels.',
      });
    },
    importRules: directory.importRules,
    settings: directory.settings,
    lockOn: (question) => directory.lockOn(visiblePart(question)),
    placeOf: (role, path) => `role/${role}:${asPrinted(role).documents[0]?.locate(path)?.line ?? 1}`,
  };
}

export function policyToolRoutes({
  routes,
  directory,
  clock,
}: {
  routes: Routes;
  directory: Directory;
  clock: Clock;
}): void {
  const tool = { method: 'POST', auth: 'caller' } as const;

  routes.json(
    {
      ...tool,
      path: '/v1/explain',
      summary: 'Say why an access is allowed or refused.',
      body: Question,
      response: Explained,
    },
    ({ caller, body }) => answer(serverWorld(directory, caller, clock.now()), body),
  );

  routes.json(
    {
      ...tool,
      path: '/v1/who-can',
      summary: 'List who reaches a node or a database, and who could by request.',
      body: WhoCanQuestion,
      response: z.array(Reacher),
    },
    async ({ caller, body, signal }) => {
      const world = serverWorld(directory, caller, clock.now());
      return (await gather(world.userNames(), whoCan(world, body), signal)).flat();
    },
  );
}
