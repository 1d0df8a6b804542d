import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { LockResource } from './kinds/lock.js';
import { expiryOf } from './resource.js';
import type { Tables } from './tables.js';

/** What is being used. A lock applies when any one of the things that it names is among these. */
export interface LockQuestion {
  user?: string | undefined;
  roles?: readonly string[] | undefined;
  /** An SSH login. */
  login?: string | undefined;
  node?: string | undefined;
  request?: string | undefined;
}

export function unreadable(table: string, { name, fault }: { name: string; fault: string | undefined }): Refusal {
  return new Refusal('unavailable', 'unreadable_resource', `The stored ${table}/${name} cannot be read.`, {
    hint: 'An administrator must replace or remove it.',
    cause: fault,
  });
}

/** The start of a sentence about what the lock stops, if it applies. */
function lockedThing({ target }: LockResource['spec'], question: LockQuestion): string | undefined {
  const { user, role, login, node, server_id: serverId, access_request: request } = target;
  if (user && user === question.user) return `The user ${user}`;
  if (role && question.roles?.includes(role)) return `The role ${role}`;
  if (login && login === question.login) return `The login ${login}`;
  if (question.node && [node, serverId].includes(question.node)) return `The node ${question.node}`;
  return request && request === question.request ? `Access request ${request}` : undefined;
}

/** Undefined when the lock does not apply. */
export function lockRefusal(lock: LockResource, question: LockQuestion): Refusal | undefined {
  const { spec, metadata } = lock;
  const thing = lockedThing(spec, question);
  if (!thing) return undefined;
  const expires = expiryOf(lock);
  const until = expires === undefined ? '' : ` until ${new Date(expires).toISOString()}`;
  const message = printable(`${thing} is locked${until}${spec.message ? `: ${spec.message}` : '.'}`);
  return new Refusal('denied', 'locked', message, { cause: `lock/${metadata.name}` });
}

export function lockOn(tables: Tables, question: LockQuestion): Refusal | undefined {
  for (const row of tables.rows('lock')) {
    // Nobody knows whom a lock that cannot be read was meant for.
    const refusal = row.value ? lockRefusal(row.value.resource, question) : unreadable('lock', row);
    if (refusal) return refusal;
  }
  return undefined;
}
