import { existsSync, readFileSync } from 'node:fs';
import { startShellHost } from './shell-host.js';
import { findSshd, type SshTarget, type SshTargetOptions, startSshd } from './sshd.js';

const MOUNTS = '/proc/mounts';

/**
 * sshd gives each terminal to the group `tty`, and drops the connection if it cannot. Without root that works only
 * where new terminals have that group already, which some containers and virtual machines do not arrange.
 */
export function sshdCanGiveTerminals(uid: number | undefined, mounts: string | undefined): boolean {
  if (uid === 0 || mounts === undefined) return true;
  const inEffect = mounts.split('\n').findLast((line) => line.split(' ')[1] === '/dev/pts');
  return inEffect === undefined || /[ ,]gid=5[ ,]/.test(inEffect);
}

/** The system's sshd where it can serve this user, and otherwise the built-in shell host. */
export function startSshTarget(options: SshTargetOptions): Promise<SshTarget> {
  const mounts = existsSync(MOUNTS) ? readFileSync(MOUNTS, 'utf8') : undefined;
  if (findSshd() && sshdCanGiveTerminals(process.getuid?.(), mounts)) return startSshd(options);
  process.stderr.write(
    'There is no sshd here that can give this user a terminal, so a built-in shell host stands in.\n\n',
  );
  return startShellHost(options);
}
