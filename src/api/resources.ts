import { z } from 'zod';
import type { AuditSink } from '../../session/audit-sink.js';
import { Refusal } from '../../session/refusal.js';
import type { Directory } from '../resources/directory.js';
import { recordChanges, resourceEvents } from '../resources/events.js';
import { isMapping } from '../resources/fields.js';
import { unreadable } from '../resources/locks.js';
import { MAX_FILE_BYTES } from '../resources/reader.js';
import { isKind, type Kind, kindNamed, publicName, type Resource, withoutSecrets } from '../resources/resource.js';
import { notFound, type Written } from '../resources/writer.js';
import { type Rights, rightsOf } from './rights.js';
import type { Caller, Routes } from './routes.js';
import {
  ApplyResources,
  OneResource,
  queryFlag,
  ReplaceResource,
  ResourceChange,
  ResourceList,
} from './schemas/resources.js';

export interface ResourceParts {
  routes: Routes;
  directory: Directory;
  audit: AuditSink;
}

/** As JSON, and with its aliases written out, a file takes more room than it did as YAML. */
const MAX_BODY_BYTES = 2 * MAX_FILE_BYTES;

const ofKind = z.object({ kind: z.string() });
const ofResource = z.object({ kind: z.string(), name: z.string() });
const secrets = z.object({ secrets: queryFlag });

/** Whoever could point a database with the server's password file at their own host could read any such file. */
function guardPasswords({ resource, previous }: Written, caller: Caller): void {
  if (caller.kind === 'admin' || resource?.kind !== 'db') return;
  const admin = resource.spec.admin_user;
  if (!admin?.password_file && !admin?.password_env) return;
  if (JSON.stringify(resource.spec) === JSON.stringify(previous?.spec)) return;
  throw new Refusal(
    'denied',
    'needs_local_admin',
    `db/${resource.metadata.name} reads a password on the server, so only the local administrator can change its spec.`,
    { hint: 'Run this on the server, with --data-dir.' },
  );
}

/** A `where` must hold both before and after a change, so that nothing is moved into or out of its reach. */
function guardFor(rights: Rights, caller: Caller): (change: Written) => void {
  return (change) => {
    const { kind, name, outcome, resource, previous } = change;
    const verb = outcome === 'created' ? 'create' : outcome === 'deleted' ? 'delete' : 'update';
    const before = outcome === 'created' ? [] : [previous ? withoutSecrets(previous) : { kind, metadata: { name } }];
    for (const state of [...before, ...(resource ? [withoutSecrets(resource)] : [])]) {
      rights.require(kind, verb, { resource: state });
    }
    guardPasswords(change, caller);
  };
}

/** Before the work of checking a large file, the caller must be able to write each kind in it at all. */
function requireWriter(rights: Rights, values: readonly unknown[]): void {
  const kinds = new Set(values.map((value) => (isMapping(value) ? value.kind : undefined)));
  for (const kind of [...kinds].filter(isKind)) {
    try {
      rights.rows(kind, 'update');
    } catch {
      rights.rows(kind, 'create');
    }
  }
}

export function resourceRoutes({ routes, directory, audit }: ResourceParts): void {
  async function audited(changes: readonly Written[], caller: Caller): Promise<ResourceChange[]> {
    await recordChanges(audit, resourceEvents(changes, caller.name, { 'addr.remote': caller.client.ip }));
    return changes.map(({ kind, name, outcome }) => ({ kind, name, outcome }));
  }

  function reader(caller: Caller, kind: Kind, withSecrets: boolean): (resource: Resource) => Resource | undefined {
    const mayRead = rightsOf(directory, caller).rows(kind, withSecrets ? 'read' : 'readnosecrets');
    return (resource) => {
      const hidden = withoutSecrets(resource);
      if (!mayRead({ resource: hidden })) return undefined;
      return withSecrets ? resource : hidden;
    };
  }

  routes.json(
    {
      method: 'GET',
      path: '/v1/resources/:kind',
      summary: 'List the resources of one kind that the caller may read.',
      auth: 'caller',
      params: ofKind,
      query: secrets,
      response: ResourceList,
    },
    async ({ caller, params, query }) => {
      const kind = kindNamed(params.kind);
      const rights = rightsOf(directory, caller);
      const mayList = rights.rows(kind, 'list');
      const read = reader(caller, kind, query.secrets === 'true');
      const listed = directory.list(kind).filter((resource) => mayList({ resource: withoutSecrets(resource) }));
      return {
        resources: listed.flatMap((resource) => read(resource) ?? []),
        unreadable: rights.allows(kind, 'read') ? directory.faults(kind) : [],
      };
    },
  );

  routes.json(
    {
      method: 'GET',
      path: '/v1/resources/:kind/:name',
      summary: 'Read one resource.',
      auth: 'caller',
      params: ofResource,
      query: secrets,
      response: OneResource,
    },
    ({ caller, params, query }) => {
      const kind = kindNamed(params.kind);
      const name = publicName(kind, params.name);
      const read = reader(caller, kind, query.secrets === 'true');
      const stored = directory.stored(kind, name);
      const resource = stored && read(stored.resource);
      if (resource) return { resource, revision: stored.revision };
      const fault = directory.faults(kind).find((one) => one.name === name);
      throw fault ? unreadable(kind, fault) : notFound(kind, name);
    },
  );

  routes.json(
    {
      method: 'POST',
      path: '/v1/resources',
      summary: 'Create resources, or replace them with `force`: all of them or none.',
      auth: 'caller',
      body: ApplyResources,
      bodyLimit: MAX_BODY_BYTES,
      response: z.array(ResourceChange),
    },
    async ({ caller, body }) => {
      const rights = rightsOf(directory, caller);
      requireWriter(rights, body.resources);
      return audited(
        await directory.apply(body.resources, { force: body.force, guard: guardFor(rights, caller) }),
        caller,
      );
    },
  );

  routes.json(
    {
      method: 'PUT',
      path: '/v1/resources/:kind/:name',
      summary: 'Replace one resource, unless it has changed since it was read.',
      auth: 'caller',
      params: ofResource,
      body: ReplaceResource,
      bodyLimit: MAX_BODY_BYTES,
      response: z.array(ResourceChange),
    },
    async ({ caller, params, body }) => {
      const kind = kindNamed(params.kind);
      const name = publicName(kind, params.name);
      const rights = rightsOf(directory, caller);
      rights.rows(kind, 'update');
      const next = (): Resource => {
        if (directory.stored(kind, name)?.revision === body.revision) return (body.resource ?? {}) as Resource;
        throw new Refusal('conflict', 'changed_meanwhile', `${kind}/${name} has changed since you read it.`, {
          hint: 'Read it again, and repeat your change.',
        });
      };
      const change = await directory.update(kind, name, next, { guard: guardFor(rights, caller) });
      return audited(change ? [change] : [], caller);
    },
  );

  routes.json(
    {
      method: 'DELETE',
      path: '/v1/resources/:kind/:name',
      summary: 'Remove one resource.',
      auth: 'caller',
      params: ofResource,
      response: z.array(ResourceChange),
    },
    async ({ caller, params }) => {
      const guard = guardFor(rightsOf(directory, caller), caller);
      return audited([await directory.remove(kindNamed(params.kind), params.name, { guard })], caller);
    },
  );
}
