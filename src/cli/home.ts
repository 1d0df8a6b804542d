import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { messageOf, Refusal } from '../../session/refusal.js';
import type { Login } from '../api/schemas/login.js';

export const HOME_VERSION = 1;

export const HOME_FILES = {
  profile: 'profile.json',
  sshKey: 'id_ed25519',
  sshPublicKey: 'id_ed25519.pub',
  sshCertificate: 'id_ed25519-cert.pub',
  knownHosts: 'known_hosts',
  sshConfig: 'ssh_config',
  tlsKey: 'tls.key',
  tlsCertificate: 'tls.crt',
  tlsAuthorities: 'ca.crt',
} as const;

export type HomeFile = keyof typeof HOME_FILES;

export type Profile = Omit<Login, 'sshCertificate' | 'tlsCertificate' | 'tlsAuthorities'> & { version: number };

export interface Home {
  /** Absolute. */
  folder: string;
  profile: Profile;
  path(file: HomeFile): string;
  read(file: HomeFile): string;
}

export const LOGIN_HINT = 'Run "chaperone login".';

export function homeFolder(): string {
  return resolve(process.env.CHAPERONE_HOME || join(homedir(), '.chaperone'));
}

function damaged(path: string, cause: unknown): Refusal {
  return new Refusal('invalid', 'home_damaged', `Cannot read ${path}: ${messageOf(cause)}.`, {
    hint: 'Run "chaperone login --proxy HOST:PORT" to write it again.',
  });
}

function readProfile(path: string): Profile | undefined {
  try {
    const profile: Profile = JSON.parse(readFileSync(path, 'utf8'));
    if (typeof profile.version !== 'number' || typeof profile.proxy !== 'string')
      throw new Error('it is not a profile');
    return profile;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw damaged(path, error);
  }
}

/** The home as it is, even after its login has expired or been logged out. Undefined if there never was one. */
export function findHome(folder: string = homeFolder()): Home | undefined {
  const path = (file: HomeFile): string => join(folder, HOME_FILES[file]);
  const profile = readProfile(path('profile'));
  if (!profile) return undefined;
  if (profile.version > HOME_VERSION)
    throw new Refusal('invalid', 'home_too_new', `${folder} was written by a newer release of Chaperone.`, {
      hint: 'Upgrade, or point CHAPERONE_HOME at another folder.',
    });
  const read = (file: HomeFile): string => {
    try {
      return readFileSync(path(file), 'utf8');
    } catch (error) {
      throw damaged(path(file), error);
    }
  };
  return { folder, profile, path, read };
}

/** The home of a login that is still good, or a Refusal. A profile that expires at 0 has logged out. */
export function loggedInHome(folder: string = homeFolder()): Home {
  const home = findHome(folder);
  if (!home || home.profile.expires === 0)
    throw new Refusal('unauthenticated', 'not_logged_in', 'You are not logged in.', {
      hint: `Run "chaperone login${home ? '' : ' --proxy HOST:PORT'}". On the server, an administrator can use --data-dir DIR.`,
    });
  if (home.profile.expires <= Date.now())
    throw new Refusal(
      'unauthenticated',
      'certificate_expired',
      `Your login expired at ${new Date(home.profile.expires).toISOString()}.`,
      {
        hint: LOGIN_HINT,
      },
    );
  return home;
}

/** Owner-only, and whole or not at all. */
export function writePrivateFile(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const draft = `${path}.${process.pid}.${Math.random().toString(36).slice(2)}.tmp`;
  writeFileSync(draft, text, { mode: 0o600, flag: 'wx', flush: true });
  renameSync(draft, path);
}
