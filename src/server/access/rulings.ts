// What the roles say about one target. A ruling is made when a connection opens, and again after every change.
import type { DbPermit, HostUser, SshOptions, SshPermit, TargetPermit } from '../../../proxy/target.js';
import type { Permit } from '../../../session/permit.js';
import { printable } from '../../../session/printable.js';
import { Refusal } from '../../../session/refusal.js';
import { decideDatabase, rolesReaching } from '../../policy/database.js';
import { type GrantBasis, grantBasis, keepsPrivileges, provisioningFor } from '../../policy/grants.js';
import { sshOptions } from '../../policy/options.js';
import type { Denial } from '../../policy/reach.js';
import type { HeldRole } from '../../policy/role.js';
import { decideSsh, hostUserFor, loginsOn } from '../../policy/ssh.js';
import type { Subject } from '../../policy/subject.js';
import type { Directory } from '../../resources/directory.js';
import { databaseTarget, nodeRoute } from '../../resources/targets.js';

/** The fields that one protocol's permit has beyond every permit's. */
export type Terms<P extends TargetPermit> = Omit<P, keyof Permit>;

export interface Ruling<P extends TargetPermit> {
  granting: readonly HeldRole[];
  terms: Terms<P>;
  /** For a provisioned database account. */
  basis?: GrantBasis | undefined;
  /** What this ruling gave that a later one does not, if anything. */
  lostIn(later: Ruling<P>): string | undefined;
}

const SSH_RIGHTS = {
  forwardAgent: 'agent forwarding',
  localForwarding: 'local port forwarding',
  remoteForwarding: 'remote port forwarding',
  x11Forwarding: 'X11 forwarding',
  fileCopy: 'file copying',
} as const;

function lapses({ lapsed }: Subject): string {
  return lapsed.map(({ id, why }) => ` Access request ${id} ${why}.`).join('');
}

/** The same words and code whether the target is missing or hidden. The difference goes to the audit log alone. */
function unseen(subject: Subject, what: 'node' | 'database', name: string, denial: Denial | undefined): Refusal {
  const message = `Access denied: there is no ${what} named ${name} that your roles reach.${lapses(subject)}`;
  return new Refusal('denied', 'target_not_reachable', printable(message), {
    hint: `Run "chaperone ${what === 'node' ? 'ls' : 'db ls'}" to see the ones that they do.`,
    cause: denial
      ? new Refusal('denied', denial.code, denial.reason)
      : new Refusal('not_found', 'no_such_target', `The ${what} does not exist.`),
  });
}

function denied(subject: Subject, { code, reason }: Denial, hint: string): Refusal {
  return new Refusal('denied', code, printable(`Access denied: ${reason}${lapses(subject)}`), {
    hint: printable(hint),
  });
}

function lostOption(before: SshOptions, after: SshOptions): string | undefined {
  const rights = Object.keys(SSH_RIGHTS) as (keyof typeof SSH_RIGHTS)[];
  const right = rights.find((name) => before[name] && !after[name]);
  if (right) return SSH_RIGHTS[right];
  if ((after.maxSessions ?? Infinity) < (before.maxSessions ?? Infinity)) return 'as many sessions on one connection';
  if (before.recording !== 'strict' && after.recording === 'strict') return 'sessions without strict recording';
  return undefined;
}

function lostHostRights(before: HostUser | undefined, after: HostUser | undefined): string | undefined {
  const kept = (list: 'groups' | 'sudoers'): boolean =>
    (before?.[list] ?? []).every((entry) => after?.[list].includes(entry));
  return kept('groups') && kept('sudoers') ? undefined : "this account's groups and sudo rights";
}

export function sshRuling(directory: Directory, subject: Subject, name: string, login: string): Ruling<SshPermit> {
  const node = directory.get('node', name);
  if (!node) throw unseen(subject, 'node', name, undefined);
  const access = decideSsh(subject, node, login);
  if (!access.allowed) {
    const logins = loginsOn(subject, node);
    if (logins.length === 0) throw unseen(subject, 'node', name, access);
    throw denied(subject, access, `On ${name} you may log in as ${logins.join(', ')}.`);
  }
  const lock = directory.lockOn({ login, node: name });
  if (lock) throw lock;
  const route = nodeRoute(node);
  const hostUser = route.agent === undefined ? undefined : hostUserFor(subject, access, login);
  const options = sshOptions(subject, login);
  return {
    granting: access.granting,
    terms: { route, hostUser, options, hostKeys: node.spec.host_keys ?? [] },
    lostIn: ({ terms }) => lostOption(options, terms.options) ?? lostHostRights(hostUser, terms.hostUser),
  };
}

export function dbRuling(
  directory: Directory,
  subject: Subject,
  name: string,
  user: string,
  databaseName: string,
): Ruling<DbPermit> {
  const db = directory.get('db', name);
  if (!db) throw unseen(subject, 'database', name, undefined);
  const access = decideDatabase(subject, db, user, databaseName);
  if (!access.allowed) {
    if (rolesReaching(subject, db).length === 0) throw unseen(subject, 'database', name, access);
    throw denied(subject, access, 'Run "chaperone db ls" to see the users and databases that your roles allow.');
  }
  const database = databaseTarget(db);
  const rules = access.provisioned ? directory.importRules() : [];
  const provisioning = provisioningFor(subject, access, db, rules);
  const basis = access.provisioned && grantBasis(subject, access.provisioned, db, rules);
  return {
    granting: access.granting,
    terms: { route: database.route, database, databaseName: access.databaseName, provisioning },
    basis,
    lostIn: (later) => (keepsPrivileges(basis, later.basis) ? undefined : "this connection's privileges"),
  };
}

export function withdrawn(subject: Subject, what: string): Refusal {
  return new Refusal('denied', 'access_changed', printable(`Your roles no longer allow ${what}.${lapses(subject)}`), {
    hint: 'Connect again to go on with what they allow now.',
  });
}
