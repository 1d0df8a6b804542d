import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import {
  blobOfLine,
  fingerprint,
  privateKeyFromText,
  privateKeyText,
  publicKeyBlob,
  publicKeyFromBlob,
  publicKeyLine,
} from '../../../proxy/ssh/keys.js';

const folder = mkdtempSync(join(tmpdir(), 'chaperone-keys-'));
afterAll(() => rmSync(folder, { recursive: true }));

const keygen = (...args: string[]) => execFileSync('ssh-keygen', args, { encoding: 'utf8' }).trim();
const newKey = () => generateKeyPairSync('ed25519').privateKey;

test('ssh-keygen reads our private key at every padding length, and agrees on its fingerprint', () => {
  for (let length = 1; length <= 8; length++) {
    const [key, file, comment] = [newKey(), join(folder, `ours-${length}`), 'c'.repeat(length)];
    writeFileSync(file, privateKeyText(key, comment), { mode: 0o600 });
    expect(keygen('-y', '-f', file)).toBe(publicKeyLine(key, comment));
    expect(keygen('-l', '-f', file)).toContain(fingerprint(publicKeyBlob(key)));
  }
});

test('we read the private key of ssh-keygen, and refuse one with a passphrase', () => {
  const [open, locked] = [join(folder, 'open'), join(folder, 'locked')];
  keygen('-q', '-t', 'ed25519', '-N', '', '-f', open);
  keygen('-q', '-t', 'ed25519', '-a', '1', '-N', 'a passphrase', '-f', locked);
  const blob = publicKeyBlob(privateKeyFromText(readFileSync(open, 'utf8')));
  expect(blob).toEqual(blobOfLine(readFileSync(`${open}.pub`, 'utf8')));
  expect(() => privateKeyFromText(readFileSync(locked, 'utf8'))).toThrow('passphrase');
});

test('a key that starts with a zero byte keeps its length', () => {
  let key = newKey();
  while (publicKeyBlob(key).at(-32) !== 0) key = newKey();
  expect(privateKeyFromText(privateKeyText(key)).equals(key)).toBe(true);
  expect(publicKeyBlob(publicKeyFromBlob(publicKeyBlob(key)))).toEqual(publicKeyBlob(key));
});

test('a line whose type disagrees with its key, or that holds no key, is not read', () => {
  const line = publicKeyLine(newKey());
  for (const bad of ['', 'ssh-ed25519', 'ssh-ed25519 !!!', line.replace('ssh-ed25519', 'ssh-rsa')]) {
    expect(blobOfLine(bad)).toBeUndefined();
  }
});
