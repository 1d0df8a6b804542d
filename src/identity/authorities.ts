import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, X509Certificate } from 'node:crypto';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import type { Store } from '../store/store.js';
import {
  AUTHORITY_TYPES,
  type AuthorityType,
  type Generations,
  isSshAuthority,
  type RotationStep,
  rotate,
  type SshAuthorityType,
  type TlsAuthorityType,
} from './rotation.js';
import type { Sealer } from './sealed-keys.js';
import { createAuthority, type KeyAndCertificate, privateKeyPem } from './x509.js';

const PREFIX = 'authorities/';
const FORMAT_VERSION = 1;

/** The audit log's signing key is kept with the authorities, but never rotated: old checkpoints must stay verifiable. */
type KeyName = AuthorityType | 'audit';

interface StoredKey {
  key: string;
  cert?: string;
}

type Stored = Generations<StoredKey> & { version: number };

export interface SshAuthority {
  /** The Ed25519 private key that signs. For `ssh-host`, the host key. */
  key: KeyObject;
  /** Public keys, the signer's first. There are two during a rotation. */
  trusted: readonly KeyObject[];
}

export interface TlsAuthority {
  signer: KeyAndCertificate;
  trusted: readonly X509Certificate[];
  /** The trusted certificates as one PEM text. */
  bundle: string;
}

/** Always the present keys. What is returned stays the same object until that authority changes. */
export interface Authorities {
  ssh(type: SshAuthorityType): SshAuthority;
  tls(type: TlsAuthorityType): TlsAuthority;
  auditKey(): KeyObject;
  phase(type: AuthorityType): Stored['phase'];
  rotate(type: AuthorityType, step: RotationStep): Promise<void>;
  close(): void;
}

interface Loaded {
  phase: Stored['phase'];
  ssh: SshAuthority;
  tls: TlsAuthority;
}

function parseStored(name: string, value: string): Stored {
  const stored: Stored = JSON.parse(value);
  if (stored.version !== FORMAT_VERSION)
    throw new Refusal('invalid', 'format_too_new', `The ${name} authority was stored by a newer release.`, {
      hint: 'Upgrade this instance.',
    });
  return stored;
}

function keysOf(stored: Stored): StoredKey[] {
  return stored.phase === 'standby' ? [stored.active] : [stored.active, stored.other];
}

function load(name: string, stored: Stored, sealer: Sealer): Loaded {
  const key = sealer.open(stored.active.key, name);
  const certificates = keysOf(stored).flatMap(({ cert }) => cert ?? []);
  return {
    phase: stored.phase,
    ssh: {
      key: createPrivateKey(key),
      trusted: keysOf(stored).map((each) => createPublicKey(sealer.open(each.key, name))),
    },
    tls: {
      signer: { key, cert: stored.active.cert ?? '' },
      trusted: certificates.map((cert) => new X509Certificate(cert)),
      bundle: certificates.join(''),
    },
  };
}

export async function openAuthorities(options: {
  store: Store;
  sealer: Sealer;
  clock: Clock;
  log: Log;
}): Promise<Authorities> {
  const { store, sealer, clock, log } = options;
  const loaded = new Map<string, Loaded>();

  async function freshKey(name: KeyName): Promise<StoredKey> {
    if (name === 'audit' || isSshAuthority(name))
      return { key: sealer.seal(privateKeyPem(generateKeyPairSync('ed25519').privateKey), name) };
    const { key, cert } = await createAuthority(`Chaperone ${name} authority`, clock.now());
    return { key: sealer.seal(key, name), cert };
  }

  function save(name: KeyName, generations: Generations<StoredKey>, revision: number): Promise<boolean> {
    const key = PREFIX + name;
    return store.commit(
      [{ op: 'put', key, value: JSON.stringify({ ...generations, version: FORMAT_VERSION }) }],
      [{ key, revision }],
    );
  }

  /** When instances start together, one's write wins and the others read it. */
  async function prepare(name: KeyName): Promise<void> {
    const item = await store.get(PREFIX + name);
    if (!item) {
      if (!(await save(name, { phase: 'standby', active: await freshKey(name) }, 0))) await prepare(name);
      return;
    }
    const stored = parseStored(name, item.value);
    load(name, stored, sealer);
    const clear = keysOf(stored).filter(({ key }) => sealer.wouldSeal(key));
    for (const each of clear) each.key = sealer.seal(each.key, name);
    if (clear.length > 0) await save(name, stored, item.revision);
  }

  for (const name of [...AUTHORITY_TYPES, 'audit'] as const) await prepare(name);
  const watch = await store.watch(PREFIX, (events) => {
    for (const event of events) {
      if (event.op !== 'put') continue;
      const name = event.item.key.slice(PREFIX.length);
      try {
        loaded.set(name, load(name, parseStored(name, event.item.value), sealer));
      } catch (err) {
        // The key in memory may be the very one that was withdrawn, so it is not used any further.
        loaded.delete(name);
        log.error({ err, authority: name }, 'cannot read a changed authority');
      }
    }
  });

  function present(name: KeyName): Loaded {
    const found = loaded.get(name);
    if (found) return found;
    throw new Refusal('unavailable', 'authority_unreadable', `This instance cannot read the ${name} authority.`, {
      hint: 'An administrator will find the cause in the server log.',
    });
  }

  return {
    ssh: (type) => present(type).ssh,
    tls: (type) => present(type).tls,
    auditKey: () => present('audit').ssh.key,
    phase: (type) => present(type).phase,
    async rotate(type, step) {
      const item = await store.get(PREFIX + type);
      const saved =
        item && (await save(type, rotate(parseStored(type, item.value), step, await freshKey(type)), item.revision));
      if (!saved)
        throw new Refusal('conflict', 'rotation_conflict', `Someone else has just changed the ${type} authority.`, {
          hint: 'Look at "chaperone auth status" before you try again.',
        });
      await watch.sync();
    },
    close: () => watch.close(),
  };
}
