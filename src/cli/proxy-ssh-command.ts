import type { Command } from 'commander';
import { examples, proxyCommand } from './options.js';
import { proxySsh } from './proxy-ssh.js';

export function register(program: Command): void {
  proxyCommand(program)
    .command('ssh')
    .description("Carry an SSH connection inside TLS, as OpenSSH's ProxyCommand")
    .argument('[node]', 'the node, as NODE or NODE.CLUSTER; without it, the SSH user name is LOGIN@NODE')
    .option('--home <dir>', 'the client home, in place of CHAPERONE_HOME')
    .addHelpText('after', examples('proxy ssh web-1'))
    .action((node: string | undefined, options: { home?: string }) => proxySsh(options.home, node));
}
