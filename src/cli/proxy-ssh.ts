import { ALPN } from '../../proxy/protocol-names.js';
import { nodeLine, nodeOfHost } from '../../proxy/ssh/node-line.js';
import { dialProxy } from './dial.js';
import { loggedInHome } from './home.js';

/** Carries standard input and output to the proxy, inside TLS. `target` is `[login@]node[.cluster][:port]`. */
export async function proxySsh(folder: string | undefined, target: string | undefined): Promise<void> {
  const home = loggedInHome(folder);
  const { proxy, cluster } = home.profile;
  const socket = await dialProxy({ proxy, protocol: ALPN.ssh, ca: home.read('tlsAuthorities') });
  const host = target?.replace(/^.*@|:\d+$/g, '');
  // With the cluster itself as the host, the node is in the user name.
  if (host && host !== cluster) socket.write(nodeLine(nodeOfHost(host, cluster)));
  process.stdin.pipe(socket).pipe(process.stdout);
  await new Promise((resolve) => socket.once('close', resolve));
  process.stdin.destroy();
}

/** Exactly what the generated `ssh_config` runs, which is served without loading the option parser. */
export function generatedArguments(args: readonly string[]): [folder: string, target: string] | undefined {
  const [proxy, ssh, flag, folder, dashes, target, ...more] = args;
  const matches = proxy === 'proxy' && ssh === 'ssh' && flag === '--home' && dashes === '--' && more.length === 0;
  return matches && folder && target ? [folder, target] : undefined;
}
