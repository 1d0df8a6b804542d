import { formatAddress } from './address.js';
import type { AuditEvent } from './audit-sink.js';
import type { Permit } from './permit.js';

/** Codes that start with T are Teleport's. */
const CODES = {
  'session.start': 'T2000I',
  'session.join': 'T2001I',
  'session.leave': 'T2003I',
  'session.end': 'T2004I',
  'session.rejected': 'T1006W',
  'session.wait': 'CSM01I',
  'session.pause': 'CSM02I',
  'session.resume': 'CSM03I',
  'session.terminate': 'CSM04I',
  'session.presence.verified': 'CSM05I',
  'session.presence.missed': 'CSM06W',
  'session.presence.refused': 'CSM07W',
  'session.action.refused': 'CSM08W',
  'session.recording.failed': 'CSM09E',
} as const;

export type SessionEventName = keyof typeof CODES;

/** The event is the owner's, unless `fields` name another `user`. */
export function sessionEvent(
  name: SessionEventName,
  id: string,
  permit: Permit,
  fields: Record<string, unknown> = {},
): AuditEvent {
  const where =
    permit.kind === 'ssh'
      ? { server_hostname: permit.target, login: permit.login }
      : { db_service: permit.target, db_user: permit.login };
  return {
    user: permit.identity.user,
    'addr.remote': formatAddress(permit.client),
    session_kind: permit.kind,
    session_owner: permit.identity.user,
    ...where,
    ...fields,
    event: name,
    code: CODES[name],
    sid: id,
  };
}
