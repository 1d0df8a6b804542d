import { formatAddress } from '../../../session/address.js';
import type { AuditEvent, AuditSink } from '../../../session/audit-sink.js';
import type { Address } from '../../../session/permit.js';
import { asRefusal, refusalFields } from '../../../session/refusal.js';

/** Teleport's names and codes, where it has them. */
export const EVENTS = {
  passkeyLogin: { event: 'user.login', code: 'T1000I', failed: 'T1000W' },
  ssoLogin: { event: 'user.login', code: 'T1001I', failed: 'T1001W' },
  passkeyAdded: { event: 'mfa.add', code: 'T1006I' },
  passkeyRemoved: { event: 'mfa.delete', code: 'T1007I' },
  passkeyChecked: { event: 'mfa_auth_challenge.validate', code: 'T1016I', failed: 'T1016W' },
  invited: { event: 'reset_password_token.create', code: 'T6000I' },
  userReset: { event: 'user.reset', code: 'CID01I' },
  terminalLogin: { event: 'user.login.confirm', code: 'CID02I', failed: 'CID02W' },
  signedOut: { event: 'user.logout', code: 'CID03I' },
  assumed: { event: 'user.assume', code: 'CID04I' },
} as const;

export interface Actor {
  /** Empty while it is not known who is there. */
  user: string;
  client: Address;
  [field: string]: unknown;
}

export function eventOf({ event, code }: { event: string; code: string }, { client, ...fields }: Actor): AuditEvent {
  return { event, code, success: true, 'addr.remote': formatAddress(client), ...fields };
}

export function failureOf(kind: { event: string; failed: string }, actor: Actor, error: unknown): AuditEvent {
  return { ...eventOf({ event: kind.event, code: kind.failed }, actor), ...refusalFields(asRefusal(error)) };
}

/** Runs `attempt`, which may add what it learns to `actor`. Success counts only once its event is on disk. */
export async function audited<T>(
  audit: AuditSink,
  kind: { event: string; code: string; failed: string },
  actor: Actor,
  attempt: (actor: Actor) => Promise<T>,
): Promise<T> {
  let result: T;
  try {
    result = await attempt(actor);
  } catch (error) {
    audit.emit(failureOf(kind, actor, error));
    throw error;
  }
  await audit.commit(eventOf(kind, actor));
  return result;
}
