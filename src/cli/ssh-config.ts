import { join } from 'node:path';
import type { HostPort } from '../../proxy/host-port.js';
import { Refusal } from '../../session/refusal.js';

export interface SshConfigInput {
  /** The client home, as an absolute path. */
  home: string;
  cluster: string;
  proxy: HostPort;
  /** Where plain SSH is served, if not at `proxy`. */
  ssh?: HostPort | undefined;
  /** The proxy's host keys, as `ssh-ed25519 AAAA…`. */
  hostKeys: readonly string[];
  /** The program and the arguments that run `chaperone`, with absolute paths. */
  command: readonly string[];
}

export interface SshFiles {
  /** For `ssh -F`. It ends with an entry for every host, which covers the bare node names of `-J`. */
  sshConfig: string;
  /** For `~/.ssh/config`: it changes nothing for hosts outside the cluster. */
  includable: string;
  knownHosts: string;
}

/** AES-GCM comes first: on a processor with AES instructions it is several times faster than OpenSSH's first choice. */
const CIPHERS = 'aes128-gcm@openssh.com,aes256-gcm@openssh.com,chacha20-poly1305@openssh.com';

function unwritable(what: string, text: string, hint: string): Refusal {
  const shown = JSON.stringify(text);
  return new Refusal('invalid', 'ssh_config_unwritable', `An ssh_config cannot hold the ${what} ${shown}.`, { hint });
}

function hostName(name: string): string {
  if (/^[\w:][\w.:-]*$/.test(name)) return name;
  throw unwritable('name', name, 'Use letters, digits, dots and hyphens.');
}

/** OpenSSH has an escape for `%`, and none for a line break or for `${`. */
function literal(text: string): string {
  if (/\p{Cc}|\$\{/u.test(text)) throw unwritable('path', text, 'Choose another folder.');
  return text.replaceAll('%', '%%');
}

function pathWord(path: string): string {
  return `"${literal(path).replace(/["\\]/g, '\\$&')}"`;
}

/** Backslashes go outside the quotes, where OpenSSH's own reading of the line and every shell agree on them. */
function shellWord(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${literal(word).replace(/['\\]/g, "'\\$&'")}'`;
}

function entry(comment: string, hosts: string, settings: readonly string[]): string {
  return [`# ${comment}`, `Host ${hosts}`, ...settings.map((setting) => `  ${setting}`), ''].join('\n');
}

export function sshFiles(input: SshConfigInput): SshFiles {
  const cluster = hostName(input.cluster);
  const plain = input.ssh ?? input.proxy;
  const credentials = [
    `IdentityFile ${pathWord(join(input.home, 'id_ed25519'))}`,
    `CertificateFile ${pathWord(join(input.home, 'id_ed25519-cert.pub'))}`,
    'IdentitiesOnly yes',
    `UserKnownHostsFile ${pathWord(join(input.home, 'known_hosts'))}`,
    `HostKeyAlias ${cluster.toLowerCase()}`,
    'StrictHostKeyChecking yes',
    'CheckHostIP no',
    'UpdateHostKeys no',
    'PreferredAuthentications publickey,keyboard-interactive',
    `Ciphers ${CIPHERS}`,
  ];
  const proxyCommand = [...input.command, 'proxy', 'ssh', '--home', input.home].map(shellWord).join(' ');
  const entries = [
    entry(`ssh LOGIN@NODE@${cluster}, and the first hop of -J ${cluster}`, cluster, [
      `HostName ${hostName(plain.host)}`,
      `Port ${plain.port}`,
      'User jump',
      ...credentials,
    ]),
    // Older OpenSSH gives the shell any name, such as one from a git submodule, and a quote in it would end ours.
    entry(`ssh LOGIN@NODE.${cluster}, inside TLS`, `*.${cluster} "!*'*"`, [
      `ProxyCommand ${proxyCommand} -- '%n'`,
      ...credentials,
    ]),
  ];
  const bareNames = entry(`ssh -J ${cluster} LOGIN@NODE`, `* !${cluster} !*.${cluster}`, credentials);
  return {
    sshConfig: ['# Written by chaperone, and replaced at each login.\n', ...entries, bareNames].join('\n'),
    includable: [...entries, '# What follows applies to every host again.\nHost *\n'].join('\n'),
    knownHosts: input.hostKeys.map((key) => `${cluster.toLowerCase()} ${key.split(/\s+/, 2).join(' ')}\n`).join(''),
  };
}
