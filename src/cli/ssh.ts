import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { nodeOfHost } from '../../proxy/ssh/node-line.js';
import { findHome, type Home, loggedInHome, writePrivateFile } from './home.js';
import { examples } from './options.js';
import { runAttached } from './run-attached.js';
import { sshFilesFor } from './save-login.js';

interface SshOptions {
  reason?: string;
  invite?: string;
}

/** The options of OpenSSH that are handed on as they are, in the order in which they are given. */
const PASSED_ON = [
  ['-t', 'ask for a terminal, even with a command; a moderated session needs one'],
  ['-T', 'ask for no terminal'],
  ['-N', 'run nothing, and only forward'],
  ['-n', 'do not read standard input'],
  ['-f', 'go to the background after logging in'],
  ['-A', 'forward your agent'],
  ['-X', 'forward X11'],
  ['-Y', 'forward X11, trusted'],
  ['-q', 'print no warnings'],
  ['-v', "print OpenSSH's debugging messages"],
  ['-L <spec>', 'forward a local port'],
  ['-R <spec>', 'forward a remote port'],
  ['-D <port>', 'run a SOCKS proxy'],
  ['-W <host:port>', 'forward standard input and output'],
  ['-o <option>', 'set any option of ssh_config'],
] as const;

/** The file names absolute paths, which go stale when the home is moved or Node is upgraded. */
function currentConfigFile(home: Home): string {
  const path = home.path('sshConfig');
  const { sshConfig } = sshFilesFor(home.folder, home.profile);
  if (!existsSync(path) || home.read('sshConfig') !== sshConfig) writePrivateFile(path, sshConfig);
  return path;
}

/** As with OpenSSH, options may follow the destination too, up to the first word of the command. */
function commandIn(ssh: Command, words: string[]): string[] {
  const { operands, unknown } = ssh.parseOptions(words);
  if (operands.length === 0 && unknown.length > 0) ssh.error(`error: unknown option '${unknown[0]}'`);
  return [...operands, ...unknown];
}

function addSsh(program: Command): void {
  const passed: string[] = [];
  const ssh: Command = program
    .command('ssh')
    .description("Open a shell or run a command on a node, with the system's OpenSSH")
    .argument('<login@node>')
    .argument('[command...]')
    .option('--reason <text>', 'why you need the session, for moderators and the audit log')
    .option('--invite <users>', 'who should join, separated by commas')
    .passThroughOptions()
    .addHelpText('after', examples('ssh deploy@web-1 uptime', 'ssh --reason "INC-42" --invite bob root@db-1'));
  for (const [flags, description] of PASSED_ON) {
    const flag = flags.slice(0, 2);
    ssh.option(flags, description, (value: string | undefined) =>
      passed.push(flag, ...(flag === flags ? [] : [value ?? ''])),
    );
  }
  ssh.action(async (destination: string, rest: string[]) => {
    const words = commandIn(ssh, rest);
    const { reason, invite } = ssh.opts<SshOptions>();
    const [, login, node] = /^(.+)@([^@]+)$/.exec(destination) ?? [];
    if (!login || !node) ssh.error(`error: name the login and the node as LOGIN@NODE, not "${destination}"`);
    const home = loggedInHome();
    const { cluster } = home.profile;
    const variables = { ...(reason && { CHAPERONE_REASON: reason }), ...(invite && { CHAPERONE_INVITE: invite }) };
    const sendVariables = Object.keys(variables).flatMap((name) => ['-o', `SendEnv=${name}`]);
    const where = ['-l', login, '--', `${nodeOfHost(node, cluster)}.${cluster}`];
    const args = ['-F', currentConfigFile(home), ...sendVariables, ...passed, ...where, ...words];
    process.exitCode = await runAttached({ program: 'ssh', args, variables, hint: 'Install the OpenSSH client.' });
  });
}

export function register(program: Command): void {
  addSsh(program);
  program
    .command('config')
    .description('Print the OpenSSH settings for the cluster, in a form that is safe to add to ~/.ssh/config')
    .addHelpText('after', examples('config >> ~/.ssh/config'))
    .action(() => {
      const home = findHome() ?? loggedInHome();
      process.stdout.write(sshFilesFor(home.folder, home.profile).includable);
    });
}
