import type { SshOptions } from '../../proxy/target.js';
import { HOUR, parseDuration } from '../resources/duration.js';
import type { ClusterSettings } from '../resources/kinds/auth-preference.js';
import type { RoleOptions } from '../resources/kinds/role.js';
import { expand } from './expansion.js';
import type { HeldRole, Role } from './role.js';
import type { Subject } from './subject.js';

export const DEFAULT_MAX_SESSION_TTL_MS = 30 * HOUR;
export const DEFAULT_CERTIFICATE_TTL_MS = 12 * HOUR;

/** The options that hold for a person whatever they connect to. */
export interface MergedOptions {
  maxSessionTtlMs: number;
  /** For a certificate when no lifetime is asked for. Never above `maxSessionTtlMs`. */
  defaultTtlMs: number;
  pinSourceIp: boolean;
  disconnectExpiredCert: boolean;
  idleTimeoutMs: number | undefined;
  maxConnections: number | undefined;
  lock: 'strict' | 'best_effort';
  certExtensions: Readonly<Record<string, string>>;
  requestAccess: 'optional' | 'always' | 'reason';
  requestPrompt: string | undefined;
}

export const millisecondsOf = (written: string | undefined): number => parseDuration(written ?? '0') ?? 0;

export function smallestAboveZero(values: readonly (number | undefined)[]): number | undefined {
  const set = values.filter((value): value is number => value !== undefined && value > 0);
  return set.length > 0 ? Math.min(...set) : undefined;
}

/** A role that sets none has the default, so a longer one holds only when every role sets it. */
export function maxSessionTtl(roles: readonly Role[]): number {
  const ttlOf = ({ resource }: Role): number =>
    millisecondsOf(resource.spec?.options?.max_session_ttl) || DEFAULT_MAX_SESSION_TTL_MS;
  return smallestAboveZero(roles.map(ttlOf)) ?? DEFAULT_MAX_SESSION_TTL_MS;
}

function certExtensions({ roles, traits }: Subject): Record<string, string> {
  const written = roles.flatMap((role) => role.options.cert_extensions ?? []);
  const entries = written.flatMap(({ name, value = '' }) => {
    const [first] = expand([value], traits).values;
    return first === undefined ? [] : [[name, first] as const];
  });
  return Object.fromEntries(entries);
}

export function mergeOptions(subject: Subject, cluster: ClusterSettings = {}): MergedOptions {
  const all = subject.roles.map((role) => role.options);
  const maxSessionTtlMs = maxSessionTtl(subject.roles);
  const standing = subject.standing.map((role) => role.options);
  const strategies = standing.map((options) => options.request_access);
  const isStrict = cluster.locking_mode === 'strict' || all.some((options) => options.lock === 'strict');
  return {
    maxSessionTtlMs,
    defaultTtlMs: Math.min(maxSessionTtlMs, millisecondsOf(cluster.default_session_ttl) || DEFAULT_CERTIFICATE_TTL_MS),
    pinSourceIp: all.some((options) => options.pin_source_ip),
    disconnectExpiredCert: [cluster, ...all].some((options) => options.disconnect_expired_cert),
    idleTimeoutMs: smallestAboveZero([cluster, ...all].map((options) => millisecondsOf(options.client_idle_timeout))),
    maxConnections: smallestAboveZero(all.map((options) => options.max_connections)),
    lock: isStrict ? 'strict' : 'best_effort',
    certExtensions: certExtensions(subject),
    requestAccess: (['reason', 'always'] as const).find((strategy) => strategies.includes(strategy)) ?? 'optional',
    requestPrompt: standing.find((options) => options.request_prompt)?.request_prompt,
  };
}

function portForwarding(all: readonly RoleOptions[], direction: 'local' | 'remote'): boolean {
  if (all.some((options) => options.ssh_port_forwarding?.[direction]?.enabled === false)) return false;
  // As in Teleport, the legacy option can forbid only while no role uses the newer form.
  const usesNewerForm = ({ ssh_port_forwarding: newer }: RoleOptions): boolean =>
    (newer?.local?.enabled ?? newer?.remote?.enabled) !== undefined;
  const legacy = all.map((options) => options.port_forwarding);
  return all.some(usesNewerForm) || legacy.includes(true) || !legacy.includes(false);
}

function recordingMode(all: readonly RoleOptions[]): 'strict' | 'best_effort' {
  const forSsh = all.map((options) => options.record_session?.ssh).filter(Boolean);
  const modes = forSsh.length > 0 ? forSsh : all.map((options) => options.record_session?.default);
  return modes.includes('strict') ? 'strict' : 'best_effort';
}

export function sshOptions(subject: Subject, login: string): SshOptions {
  const all = subject.roles.map((role) => role.options);
  return {
    forwardAgent: subject.roles.some((role) => role.options.forward_agent && role.allow.logins.names.has(login)),
    localForwarding: portForwarding(all, 'local'),
    remoteForwarding: portForwarding(all, 'remote'),
    x11Forwarding: all.some((options) => options.permit_x11_forwarding),
    fileCopy: !all.some((options) => options.ssh_file_copy === false),
    maxSessions: smallestAboveZero(all.map((options) => options.max_sessions)),
    recording: recordingMode(all),
    certExtensions: certExtensions(subject),
  };
}

/** `granting` comes from the decision, or from `rolesReaching` when the database user is not known yet. */
export function requiresMfa(granting: readonly HeldRole[], cluster: ClusterSettings = {}): boolean {
  return cluster.require_session_mfa === true || granting.some((role) => role.options.require_session_mfa);
}
