import { createHash } from 'node:crypto';
import { formatAddress } from '../../session/address.js';
import type { AuditEvent } from '../../session/audit-sink.js';
import { formatHostPort } from '../host-port.js';
import type { DbPermit, Route } from '../target.js';
import type { Frame } from './framing.js';
import { MAX_NAME_BYTES } from './messages.js';
import { type Parameter, type Request, startOf, textOf } from './requests.js';

/** Above any statement written by hand or by an ORM, and small enough for one line of the log. */
export const AUDITED_STATEMENT_BYTES = 64 * 1024;
/** So that one large value does not crowd out the others. */
export const AUDITED_PARAMETER_BYTES = 8 * 1024;

/** An event names this many objects, and counts the rest. */
export const AUDITED_OBJECTS = 100;

const TRUNCATED = '…[truncated]';

/** Teleport's names and codes. */
export const EVENTS = {
  start: { event: 'db.session.start', code: 'TDB00I' },
  refused: { event: 'db.session.start', code: 'TDB00W' },
  end: { event: 'db.session.end', code: 'TDB01I' },
  permissions: { event: 'db.session.permissions.update', code: 'TDB07I' },
  activated: { event: 'db.session.user.create', code: 'TDB08I' },
  notActivated: { event: 'db.session.user.create', code: 'TDB08W' },
  deactivated: { event: 'db.session.user.deactivate', code: 'TDB09I' },
  notDeactivated: { event: 'db.session.user.deactivate', code: 'TDB09W' },
  disconnect: { event: 'client.disconnect', code: 'T3006I' },
  unauthenticated: { event: 'auth', code: 'T3007W' },
} as const;

/** What every event of a connection says. */
export interface EventContext {
  user: string;
  sid: string;
  db_service: string;
  db_user: string;
  db_name: string;
}

export function contextOf(permit: DbPermit, sid: string): EventContext {
  return {
    user: permit.identity.user,
    sid,
    db_service: permit.target,
    db_user: permit.login,
    db_name: permit.databaseName,
  };
}

export function placeFields(route: Route): Record<string, string> {
  return { db_protocol: 'postgres', db_uri: formatHostPort(route) };
}

export function connectionFields(permit: DbPermit): Record<string, string> {
  return { ...placeFields(permit.route), 'addr.remote': formatAddress(permit.client) };
}

const sha256 = (bytes: Buffer): string => createHash('sha256').update(bytes).digest('hex');

function nameField(name: string): string {
  return name.length > 4 * MAX_NAME_BYTES ? name.slice(0, 4 * MAX_NAME_BYTES) + TRUNCATED : name;
}

function statementField(sql: Buffer): string {
  return sql.length > AUDITED_STATEMENT_BYTES ? textOf(startOf(sql, AUDITED_STATEMENT_BYTES)) + TRUNCATED : textOf(sql);
}

function parameterField({ bytes, length, binary }: Parameter): string | null {
  if (bytes === null) return null;
  const start = startOf(bytes, AUDITED_PARAMETER_BYTES);
  const text = binary ? `\\x${start.toString('hex')}` : textOf(start);
  if (start.length === length) return text;
  return `${text}…[truncated: ${length} bytes${bytes.length === length ? `, sha256 ${sha256(bytes)}` : ''}]`;
}

function plainEvent(request: Request, { user, sid, db_service, db_user, db_name }: EventContext): AuditEvent {
  const event = (name: string, code: string): AuditEvent => ({
    event: name,
    code,
    user,
    sid,
    db_service,
    db_user,
    db_name,
  });
  const statements = 'db.session.postgres.statements';
  switch (request.kind) {
    case 'query': {
      // The commonest by far, so it is one literal and not two that are merged.
      const db_query = statementField(request.sql);
      return { event: 'db.session.query', code: 'TDB02I', user, sid, db_service, db_user, db_name, db_query };
    }
    case 'parse':
      return Object.assign(event(`${statements}.parse`, 'TPG00I'), {
        statement_name: nameField(request.statement),
        query: statementField(request.sql),
      });
    case 'bind':
      return Object.assign(event(`${statements}.bind`, 'TPG01I'), {
        statement_name: nameField(request.statement),
        portal_name: nameField(request.portal),
        parameters: request.parameters.map(parameterField),
      });
    case 'execute':
      return Object.assign(event(`${statements}.execute`, 'TPG02I'), { portal_name: nameField(request.portal) });
    case 'close':
      return Object.assign(event(`${statements}.close`, 'TPG03I'), {
        [`${request.what}_name`]: nameField(request.name),
      });
    case 'function':
      return Object.assign(event('db.session.postgres.function', 'TPG04I'), {
        function_oid: request.oid,
        function_args: request.parameters.map(parameterField),
      });
  }
}

export function requestEvent(request: Request, frame: Frame, context: EventContext): AuditEvent {
  const event = plainEvent(request, context);
  if (frame.sha256 !== undefined) {
    const length = request.kind === 'query' ? frame.length - 1 : frame.length;
    return { ...event, truncated: true, length, sha256: frame.sha256 };
  }
  if ('sql' in request && request.sql.length > AUDITED_STATEMENT_BYTES)
    return { ...event, truncated: true, length: request.sql.length, sha256: sha256(request.sql) };
  return event;
}
