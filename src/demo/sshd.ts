import { execFileSync, spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { delimiter, isAbsolute, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Refusal } from '../../session/refusal.js';

export type HostKeyType = 'ed25519' | 'ecdsa' | 'rsa';

export interface SshTargetOptions {
  /** Holds the host keys, the configuration, the log and the login's home. Keys that are there are kept. */
  folder: string;
  port: number;
  /** What `auth export --type ssh-target` prints. */
  authority: string;
}

export interface SshdOptions extends SshTargetOptions {
  hostKeyTypes?: readonly HostKeyType[] | undefined;
  /** Lines of `sshd_config`. They win over the defaults. */
  config?: readonly string[] | undefined;
}

export interface SshTarget {
  /** `127.0.0.1:port` */
  addr: string;
  /** The one account that it can serve: the current user. */
  login: string;
  hostKeys: string[];
  /** An empty folder that the login has as HOME, so that nobody's profile runs. */
  home: string;
  stop(): Promise<void>;
}

export interface Sshd extends SshTarget {
  pid: number;
  log(): string;
}

const START_TIMEOUT_MS = 30_000;
const POLL_MS = 20;
/** As root, Debian's sshd needs this folder, which only its service makes. */
const PRIVILEGE_SEPARATION_FOLDER = '/run/sshd';

export function findSshd(): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin'];
  return folders
    .filter(isAbsolute)
    .map((folder) => join(folder, 'sshd'))
    .find(existsSync);
}

function quoted(word: string): string {
  return `"${word.replace(/["\\]/g, '\\$&')}"`;
}

function hostKeyFile(folder: string, type: HostKeyType): string {
  const file = join(folder, `host_${type}`);
  const bits = type === 'rsa' ? ['-b', '2048'] : [];
  if (!existsSync(file)) execFileSync('ssh-keygen', ['-q', '-t', type, ...bits, '-N', '', '-C', '', '-f', file]);
  return file;
}

function configuration(options: SshdOptions, folder: string, keyFiles: readonly string[]): string {
  return [
    ...(options.config ?? []),
    `ListenAddress 127.0.0.1:${options.port}`,
    ...keyFiles.map((file) => `HostKey ${quoted(file)}`),
    `TrustedUserCAKeys ${quoted(join(folder, 'authority.pub'))}`,
    `SetEnv ${quoted(`HOME=${join(folder, 'home')}`)}`,
    'AuthorizedKeysFile none',
    'AuthenticationMethods publickey',
    'PermitRootLogin prohibit-password',
    'PermitUserRC no',
    'PidFile none',
    'StrictModes no',
    'PrintMotd no',
    'PrintLastLog no',
    'LogLevel VERBOSE',
    'AcceptEnv LANG LC_*',
    'Subsystem sftp internal-sftp',
    '',
  ].join('\n');
}

/** The system's `sshd`, run as the current user on loopback. */
export async function startSshd(options: SshdOptions): Promise<Sshd> {
  const program = findSshd();
  if (!program) {
    throw new Refusal('unavailable', 'sshd_missing', 'There is no sshd here.', { hint: 'Install openssh-server.' });
  }
  const folder = resolve(options.folder);
  const home = join(folder, 'home');
  const configFile = join(folder, 'sshd_config');
  const logFile = join(folder, 'sshd.log');
  mkdirSync(home, { recursive: true, mode: 0o700 });
  if (process.platform === 'linux' && process.getuid?.() === 0) {
    mkdirSync(PRIVILEGE_SEPARATION_FOLDER, { recursive: true, mode: 0o755 });
  }
  const keyFiles = (options.hostKeyTypes ?? ['ed25519']).map((type) => hostKeyFile(folder, type));
  writeFileSync(join(folder, 'authority.pub'), `${options.authority.trim()}\n`);
  writeFileSync(configFile, configuration(options, folder, keyFiles));
  writeFileSync(logFile, '', { flag: 'a' });

  const earlierBytes = statSync(logFile).size;
  const newLog = (): string => readFileSync(logFile).subarray(earlierBytes).toString();
  const child = spawn(program, ['-D', '-f', configFile, '-E', logFile], { stdio: 'ignore' });
  const exited = new Promise<void>((done) => child.once('error', () => done()).once('exit', () => done()));
  const kill = (): void => void child.kill();
  process.once('exit', kill);
  const stop = (): Promise<void> => {
    process.off('exit', kill);
    kill();
    return exited;
  };
  const deadline = Date.now() + START_TIMEOUT_MS;
  while (!newLog().includes('Server listening on') || child.pid === undefined) {
    if (child.pid === undefined || child.exitCode !== null || Date.now() > deadline) {
      await stop();
      throw new Refusal('unavailable', 'sshd_failed', `sshd did not start: ${newLog().trim() || 'it gave no reason'}`);
    }
    await sleep(POLL_MS);
  }
  return {
    addr: `127.0.0.1:${options.port}`,
    login: userInfo().username,
    hostKeys: keyFiles.map((file) => readFileSync(`${file}.pub`, 'utf8').trim()),
    home,
    pid: child.pid,
    log: () => readFileSync(logFile, 'utf8'),
    stop,
  };
}
