import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ClusterOptions } from './cluster.js';
import { outputOf, run, temporaryFolder } from './processes.js';
import { startSshWorld } from './ssh-world.js';
import { startTestSshd } from './sshd.js';

export type Route = 'chaperone' | 'jump' | 'direct';
export type Contest = Awaited<ReturnType<typeof startContest>>;

/** One target sshd, reached through Chaperone, through a plain OpenSSH bastion, and directly. */
export async function startContest(cluster?: ClusterOptions) {
  const folder = temporaryFolder();
  const key = join(folder, 'key');
  await outputOf(run('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', key]));
  const config = [`AuthorizedKeysFile ${key}.pub`, 'LogLevel INFO'];
  const world = await startSshWorld({ sshd: config, cluster });
  const bastion = await startTestSshd({ authority: world.authority, config });
  const user = await world.person('alice');
  writeFileSync(join(folder, 'known'), `bastion ${bastion.hostKeys[0]}\ntarget ${world.sshd.hostKeys[0]}\n`);

  /** The arguments of `ssh` for each route. Without `cipher`, every client leg has OpenSSH's own order. */
  function routes(cipher = '-3des-cbc'): Record<Route, string[]> {
    const file = join(folder, `config${cipher}`);
    const settings = `Host bastion
      Port ${bastion.port}
      HostKeyAlias bastion
    Host *
      HostName 127.0.0.1
      Port ${world.sshd.port}
      HostKeyAlias target
      IdentityFile ${key}
      UserKnownHostsFile ${join(folder, 'known')}
      Ciphers ${cipher}\n`;
    writeFileSync(file, settings);
    return {
      chaperone: ['-F', user.sshConfig, '-o', `Ciphers=${cipher}`, world.web],
      jump: ['-F', file, '-J', 'bastion', 'target'],
      direct: ['-F', file, 'target'],
    };
  }

  return { world, user, routes, stop: () => Promise.all([world.stop(), bastion.stop()]) };
}
