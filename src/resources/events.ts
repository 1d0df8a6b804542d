import type { AuditEvent, AuditSink } from '../../session/audit-sink.js';
import { type Kind, withoutSecrets } from './resource.js';
import type { Written } from './writer.js';

type Named = readonly [event: string, code: string];

/** Teleport's names and codes where it has them. */
const EVENTS: Readonly<Record<Kind, Readonly<Record<'created' | 'updated' | 'deleted', Named>>>> = {
  role: {
    created: ['role.created', 'T9000I'],
    updated: ['role.updated', 'T9002I'],
    deleted: ['role.deleted', 'T9001I'],
  },
  user: { created: ['user.create', 'T1002I'], updated: ['user.update', 'T1003I'], deleted: ['user.delete', 'T1004I'] },
  db: { created: ['db.create', 'TDB03I'], updated: ['db.update', 'TDB04I'], deleted: ['db.delete', 'TDB05I'] },
  lock: {
    created: ['lock.created', 'TLK00I'],
    updated: ['lock.created', 'TLK00I'],
    deleted: ['lock.deleted', 'TLK01I'],
  },
  oidc: {
    created: ['oidc.created', 'T8100I'],
    updated: ['oidc.updated', 'T8102I'],
    deleted: ['oidc.deleted', 'T8101I'],
  },
  node: { created: ['node.create', 'CRS01I'], updated: ['node.update', 'CRS02I'], deleted: ['node.delete', 'CRS03I'] },
  db_object_import_rule: {
    created: ['db_object_import_rule.create', 'CRS04I'],
    updated: ['db_object_import_rule.update', 'CRS05I'],
    deleted: ['db_object_import_rule.delete', 'CRS06I'],
  },
  token: {
    created: ['join_token.create', 'TJT00I'],
    updated: ['join_token.create', 'TJT00I'],
    deleted: ['join_token.delete', 'CRS07I'],
  },
  cluster_auth_preference: {
    created: ['auth_preference.update', 'TCAUTH001I'],
    updated: ['auth_preference.update', 'TCAUTH001I'],
    deleted: ['auth_preference.delete', 'CRS08I'],
  },
};

/** The audit events for what `user` wrote. Each holds the resource as it now is, without its secrets. */
export function resourceEvents(changes: readonly Written[], user: string, fields: object = {}): AuditEvent[] {
  return changes.flatMap(({ kind, name, outcome, resource }) => {
    if (outcome === 'unchanged') return [];
    const [event, code] = EVENTS[kind][outcome];
    return { event, code, user, ...fields, name, resource: resource && withoutSecrets(resource) };
  });
}

/** For changes that are already made: waits until their events are on disk, and leaves them queued if that fails. */
export async function recordChanges(audit: AuditSink, events: readonly AuditEvent[]): Promise<void> {
  const last = events.at(-1);
  for (const event of events.slice(0, -1)) if (!audit.emit(event)) await audit.drained();
  if (last) await audit.commit(last).catch(() => audit.emit(last));
}
