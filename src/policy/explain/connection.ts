import type { SessionKind } from '../../../session/permit.js';
import { formatDuration } from '../../resources/duration.js';
import type { ClusterSettings } from '../../resources/kinds/auth-preference.js';
import { type Database, decideDatabase, provisioningMode } from '../database.js';
import { evaluateModeration, needsPresenceChecks, onLeave, requirementsOf } from '../moderation.js';
import { mergeOptions, requiresMfa, sshOptions } from '../options.js';
import type { Denial, Target } from '../reach.js';
import type { HeldRole } from '../role.js';
import { decideSsh, hostUserFor } from '../ssh.js';
import type { Subject } from '../subject.js';
import { type Explanation, entryFor, type Finding, listed } from './explanation.js';
import { allowFindings, type Case, labelDenials, labelMiss, nameDenials, nameMiss, templatesOf } from './labels.js';

export type Outcome = Explanation<'allow' | 'deny'>;
type Terms = Outcome['terms'];

const onOff = (value: boolean): string => (value ? 'on' : 'off');

function refused({ code, reason }: Denial, findings: Finding[]): Outcome {
  return { answer: 'deny', allowed: false, code, summary: reason, findings, terms: [] };
}

function granted(granting: readonly HeldRole[], findings: Finding[], terms: Terms): Outcome {
  const summary = `${granting.length === 1 ? 'Role' : 'Roles'} ${listed(granting.map(({ name }) => name))} allow${granting.length === 1 ? 's' : ''} it.`;
  return { answer: 'allow', allowed: true, summary, findings, terms };
}

function commonTerms(
  subject: Subject,
  kind: SessionKind,
  granting: readonly HeldRole[],
  cluster: ClusterSettings,
): Terms {
  const options = mergeOptions(subject, cluster);
  const mfa = requiresMfa(granting, cluster);
  const { needs } = evaluateModeration({ kind, owner: subject, participants: [] });
  const moderation: Terms = [
    ...needs.map((need): Terms[number] => ['moderators', need]),
    ['on_leave', onLeave(subject, kind)],
    ['presence checks', onOff(needsPresenceChecks(subject, kind, mfa))],
  ];
  return [
    ...(needs.length > 0 ? moderation : ([['moderators', 'none']] satisfies Terms)),
    ['require_session_mfa', onOff(mfa)],
    ['max_session_ttl', formatDuration(options.maxSessionTtlMs)],
    ['client_idle_timeout', options.idleTimeoutMs ? formatDuration(options.idleTimeoutMs) : 'none'],
    ['disconnect_expired_cert', onOff(options.disconnectExpiredCert)],
    ['max_connections', String(options.maxConnections ?? 'none')],
    ['pin_source_ip', onOff(options.pinSourceIp)],
    ['lock', options.lock],
  ];
}

function sshTerms(subject: Subject, login: string): Terms {
  const options = sshOptions(subject, login);
  const extensions = Object.entries(options.certExtensions).map(([name, value]) => `${name}=${value}`);
  const isModerated = requirementsOf(subject, 'ssh').length > 0;
  const unwatched = (allowed: boolean): string => (allowed && isModerated ? 'off (moderated)' : onOff(allowed));
  return [
    ['max_sessions', String(options.maxSessions ?? 'none')],
    ['forward_agent', unwatched(options.forwardAgent)],
    ['local port forwarding', unwatched(options.localForwarding)],
    ['remote port forwarding', unwatched(options.remoteForwarding)],
    ['permit_x11_forwarding', unwatched(options.x11Forwarding)],
    ['ssh_file_copy', unwatched(options.fileCopy)],
    ['record_session', options.recording],
    ['cert_extensions', listed(extensions, 'none')],
  ];
}

export function explainSsh(subject: Subject, node: Target, login: string, cluster: ClusterSettings = {}): Outcome {
  const findings = subject.roles.flatMap((role) => {
    const one: Case = { subject, role, kind: 'node', target: node };
    const path = entryFor(['allow', 'logins'], role.allow.source.logins ?? [], subject.traits, login);
    const checks = [labelMiss(one), nameMiss(one, 'logins', login)];
    return [
      ...labelDenials(one),
      ...nameDenials(one, 'logins', login),
      ...allowFindings(role, checks, { path, text: `allows the login ${login}, and the labels match` }),
      ...templatesOf(one, ['logins']),
    ];
  });
  const decision = decideSsh(subject, node, login);
  if (!decision.allowed) return refused(decision, findings);
  const account = hostUserFor(subject, decision, login);
  const hostUser =
    account &&
    `${account.mode}; groups: ${listed(account.groups, 'none')}; sudoers: ${listed(account.sudoers, 'none')}`;
  return granted(decision.granting, findings, [
    ...commonTerms(subject, 'ssh', decision.granting, cluster),
    ...sshTerms(subject, login),
    ['create_host_user_mode', hostUser ?? 'off'],
  ]);
}

export function explainDatabase(
  subject: Subject,
  db: Database,
  wanted: { user: string; name: string },
  cluster: ClusterSettings = {},
): Outcome {
  const { user } = wanted;
  const name = wanted.name || user;
  const cases = subject.roles.map((role): Case => ({ subject, role, kind: 'db', target: db }));
  const provisioning = cases.filter((one) => provisioningMode(one.role) !== 'off' && !labelMiss(one));
  const isShared = provisioning.length === 0;
  const findings = cases.flatMap((one): Finding[] => {
    const { role } = one;
    const path = entryFor(['allow', 'db_names'], role.allow.source.db_names ?? [], subject.traits, name);
    const checks = [
      labelMiss(one),
      ...(isShared ? [nameMiss(one, 'dbUsers', user)] : []),
      nameMiss(one, 'dbNames', name),
    ];
    const option = role.options.create_db_user_mode ? 'create_db_user_mode' : 'create_db_user';
    const text = `provisions users here, so db_users is not consulted and the database user must be ${subject.name}`;
    return [
      ...labelDenials(one),
      ...(isShared ? nameDenials(one, 'dbUsers', user) : []),
      ...nameDenials(one, 'dbNames', name),
      ...allowFindings(role, checks, {
        path,
        text: `allows ${isShared ? `${user} on ` : ''}the database ${name}, and the labels match`,
      }),
      ...(provisioning.includes(one)
        ? [{ effect: 'note' as const, role: role.name, path: ['options', option], text }]
        : []),
      ...templatesOf(one, isShared ? ['dbUsers', 'dbNames'] : ['dbNames']),
    ];
  });
  const decision = decideDatabase(subject, db, user, name);
  if (!decision.allowed) return refused(decision, findings);
  const { provisioned, granting } = decision;
  const account: Terms = provisioned
    ? [
        ['account', `provisioned (${provisioned.mode})`],
        ['db_roles', listed(provisioned.dbRoles, 'none')],
        ['db_permissions', provisioned.hasPermissions ? 'in effect: see "explain grants"' : 'none'],
      ]
    : [['account', 'shared; refused if the server has it as an account provisioned for someone']];
  return granted(granting, findings, [...account, ...commonTerms(subject, 'db', granting, cluster)]);
}
