import type { HostUser } from '../../proxy/target.js';
import { bars } from './expansion.js';
import { type Denial, denial, deniedName, reach, type Target, usableNames } from './reach.js';
import type { HeldRole } from './role.js';
import type { Subject } from './subject.js';
import { unique } from './values.js';

export interface SshAccess {
  allowed: true;
  /** The roles that allow both the labels and the login. */
  granting: readonly HeldRole[];
  /** The roles whose labels match the node. */
  matching: readonly HeldRole[];
}

export function decideSsh(subject: Subject, node: Target, login: string): SshAccess | Denial {
  const matching = reach(subject, 'node', node);
  if (!Array.isArray(matching)) return matching;
  const denied = deniedName(subject, 'logins', login);
  if (denied) return denied;
  const granting = matching.filter((role) => role.allow.logins.names.has(login));
  if (granting.length > 0) return { allowed: true, granting, matching };
  return denial('login_not_allowed', `No role allows the login ${login} together with this node's labels.`);
}

/** The logins that `decideSsh` allows on a node. With none, the person must not learn that the node exists. */
export function loginsOn(subject: Subject, node: Target): string[] {
  const matching = reach(subject, 'node', node);
  return Array.isArray(matching) ? usableNames(subject, matching, 'logins') : [];
}

function hostUserMode({ options }: HeldRole): HostUser['mode'] | 'off' {
  return options.create_host_user_mode || (options.create_host_user ? 'keep' : 'off');
}

/** The account that an agent should make ready. Undefined when it should make none. */
export function hostUserFor(subject: Subject, { matching }: SshAccess, login: string): HostUser | undefined {
  const modes = matching.map(hostUserMode);
  if (modes.includes('off')) return undefined;
  const entries = (list: 'hostGroups' | 'hostSudoers'): string[] =>
    unique(matching.flatMap((role) => [...role.allow[list].names])).filter(
      (entry) => !subject.roles.some((role) => bars(role.deny[list], entry)),
    );
  const mode = modes.includes('keep') ? 'keep' : 'insecure-drop';
  return { login, mode, groups: entries('hostGroups'), sudoers: entries('hostSudoers') };
}
