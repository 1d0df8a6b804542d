import { formatAddress } from '../../session/address.js';
import type { AuditEvent } from '../../session/audit-sink.js';
import { type Refusal, refusalFields } from '../../session/refusal.js';
import type { SshPermit } from '../target.js';

/** The name, the code of a success, and the code of a failure. Codes that start with T are Teleport's. */
const EVENTS = {
  exec: ['exec', 'T3002I', 'T3002E'],
  subsystem: ['subsystem', 'T3001I', 'T3001E'],
  port: ['port', 'T3003I', 'T3003E'],
  scpDownload: ['scp', 'T3004I', 'T3004E'],
  scpUpload: ['scp', 'T3005I', 'T3005E'],
  scpDisallowed: ['scp', 'T3010E', 'T3010E'],
  sftpDisallowed: ['sftp', 'TS020E', 'TS020E'],
  x11: ['x11-forward', 'T3008I', 'T3008W'],
  agent: ['agent-forward', 'CSH01I', 'CSH01W'],
  hostKeyPinned: ['node.host_key.pinned', 'CSH02I', 'CSH02I'],
  hostKeyChanged: ['node.host_key.mismatch', 'CSH03W', 'CSH03W'],
  rejected: ['session.rejected', 'T1006W', 'T1006W'],
  disconnect: ['client.disconnect', 'T3006I', 'T3006I'],
} as const;

export type EventKind = keyof typeof EVENTS;
export type Fields = Record<string, unknown>;

/** Who reached what. Every SSH event has these. */
export function accessFields(permit: SshPermit): Fields & { user: string } {
  return {
    user: permit.identity.user,
    login: permit.login,
    server_hostname: permit.target,
    'addr.remote': formatAddress(permit.client),
  };
}

/** It is a failure when `fields` say `success: false`. */
export function sshEvent(kind: EventKind, permit: SshPermit, fields: Fields = {}): AuditEvent {
  const [event, succeeded, failed] = EVENTS[kind];
  return { ...accessFields(permit), ...fields, event, code: fields.success === false ? failed : succeeded };
}

export function refusalEvent(kind: EventKind, permit: SshPermit, refusal: Refusal, fields: Fields = {}): AuditEvent {
  return sshEvent(kind, permit, { ...fields, ...refusalFields(refusal) });
}
