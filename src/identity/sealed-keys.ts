import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { Refusal } from '../../session/refusal.js';

const PREFIX = 'sealed1.';
const SALT_BYTES = 16;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** The secret is not stretched, so it must be random and long, not a password. */
export const MIN_SECRET_LENGTH = 32;

/** Encrypts private keys for the store. `label` says whose key it is, so that one cannot be passed off as another. */
export interface Sealer {
  seal(pem: string, label: string): string;
  open(stored: string, label: string): string;
  /** True for a key that was stored in the clear before a secret was configured. */
  wouldSeal(stored: string): boolean;
}

function derive(secret: string, salt: Buffer, label: string): Buffer {
  return Buffer.from(hkdfSync('sha256', secret, salt, label, 32));
}

function unreadable(message: string): Refusal {
  return new Refusal('invalid', 'keys_sealed', message, {
    hint: 'Set storage.key_file or storage.key_env to the secret that they were encrypted with.',
  });
}

export function createSealer(secret: string | undefined): Sealer {
  return {
    wouldSeal: (stored) => secret !== undefined && !stored.startsWith(PREFIX),
    seal(pem, label) {
      if (secret === undefined) return pem;
      const [salt, nonce] = [randomBytes(SALT_BYTES), randomBytes(NONCE_BYTES)];
      const cipher = createCipheriv('aes-256-gcm', derive(secret, salt, label), nonce);
      const body = Buffer.concat([cipher.update(pem, 'utf8'), cipher.final()]);
      return PREFIX + Buffer.concat([salt, nonce, body, cipher.getAuthTag()]).toString('base64');
    },
    open(stored, label) {
      if (!stored.startsWith(PREFIX)) return stored;
      if (secret === undefined) throw unreadable("The cluster's keys are encrypted, and no secret is configured.");
      try {
        const bytes = Buffer.from(stored.slice(PREFIX.length), 'base64');
        const key = derive(secret, bytes.subarray(0, SALT_BYTES), label);
        const nonce = bytes.subarray(SALT_BYTES, SALT_BYTES + NONCE_BYTES);
        const decipher = createDecipheriv('aes-256-gcm', key, nonce, { authTagLength: TAG_BYTES });
        decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
        return Buffer.concat([
          decipher.update(bytes.subarray(SALT_BYTES + NONCE_BYTES, -TAG_BYTES)),
          decipher.final(),
        ]).toString();
      } catch {
        throw unreadable("The configured secret does not decrypt the cluster's keys.");
      }
    },
  };
}
