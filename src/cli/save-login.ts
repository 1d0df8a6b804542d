import { createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { existsSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type HostPort, parseHostPort } from '../../proxy/host-port.js';
import { privateKeyText, publicKeyLine } from '../../proxy/ssh/keys.js';
import { Refusal } from '../../session/refusal.js';
import type { Login, PublicKeys } from '../api/schemas/login.js';
import { HOME_FILES, HOME_VERSION, type Home, type HomeFile, type Profile, writePrivateFile } from './home.js';
import { forgetDatabases } from './pg-service.js';
import { type SshFiles, sshFiles } from './ssh-config.js';

/** Private keys. They are written to the home and go nowhere else. */
export interface ClientKeys {
  ssh: KeyObject;
  tls: KeyObject;
}

const SECRET_FILES: readonly HomeFile[] = ['sshKey', 'sshPublicKey', 'sshCertificate', 'tlsKey', 'tlsCertificate'];

/** The program and the arguments that run this very `chaperone`. */
export function ownCommand(): string[] {
  return [process.execPath, fileURLToPath(new URL('main.js', import.meta.url))];
}

export function generateClientKeys(): ClientKeys {
  return {
    ssh: generateKeyPairSync('ed25519').privateKey,
    tls: generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey,
  };
}

export function publicKeysOf(keys: ClientKeys): PublicKeys {
  return {
    ssh: publicKeyLine(keys.ssh),
    tls: createPublicKey(keys.tls).export({ type: 'spki', format: 'pem' }).toString(),
  };
}

export function addressIn(text: string): HostPort {
  const address = parseHostPort(text);
  if (!address)
    throw new Refusal('invalid', 'bad_address', `The proxy gave "${text}" as its address.`, {
      hint: 'Check its public_addr.',
    });
  return address;
}

export function sshFilesFor(folder: string, profile: Profile): SshFiles {
  const { cluster, hostKeys } = profile;
  return sshFiles({
    home: folder,
    cluster,
    hostKeys,
    proxy: addressIn(profile.proxy),
    ssh: addressIn(profile.sshAddr),
    command: ownCommand(),
  });
}

/** Writes a client home. Without `keys`, the certificates are new ones for the keys that are there. */
export function saveLogin(folder: string, login: Login, keys?: ClientKeys): void {
  const { sshCertificate, tlsCertificate, tlsAuthorities, ...rest } = login;
  const profile: Profile = { version: HOME_VERSION, ...rest };
  const { sshConfig, knownHosts } = sshFilesFor(resolve(folder), profile);
  const write = (file: HomeFile, text: string): void => writePrivateFile(join(folder, HOME_FILES[file]), text);
  if (keys) {
    // Their key goes, and libpq would report that far less clearly than it does a missing certificate.
    if (existsSync(join(folder, HOME_FILES.profile))) forgetDatabases({ folder });
    write('sshKey', privateKeyText(keys.ssh, login.user));
    write('sshPublicKey', `${publicKeyLine(keys.ssh)}\n`);
    write('tlsKey', keys.tls.export({ type: 'pkcs8', format: 'pem' }).toString());
  }
  write('sshCertificate', `${sshCertificate}\n`);
  write('tlsCertificate', tlsCertificate);
  write('tlsAuthorities', tlsAuthorities);
  write('knownHosts', knownHosts);
  write('sshConfig', sshConfig);
  write('profile', `${JSON.stringify(profile, undefined, 2)}\n`);
}

/** Removes the keys, which leaves every certificate useless. The proxy's address and authority stay, for the next login. */
export function forgetLogin(home: Home): void {
  for (const file of SECRET_FILES) rmSync(home.path(file), { force: true });
  forgetDatabases(home);
  writePrivateFile(
    home.path('profile'),
    `${JSON.stringify({ ...home.profile, expires: 0, requests: [] }, undefined, 2)}\n`,
  );
}
