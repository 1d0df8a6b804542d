import { execFileSync, spawnSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type CertificateSpec, signCertificate, verifyCertificate } from '../../../proxy/ssh/certificate.js';
import { blobLine, blobOfLine, privateKeyText, publicKeyLine } from '../../../proxy/ssh/keys.js';
import { Refusal } from '../../../session/refusal.js';
import { property } from '../../support/properties.js';
import { startTestSshd, type TestSshd } from '../../support/sshd.js';

const newKey = () => generateKeyPairSync('ed25519').privateKey;
const [authority, holder] = [newKey(), newKey()];
const now = Math.floor(Date.now() / 1000) * 1000;
const spec: CertificateSpec = {
  publicKey: holder,
  keyId: 'alice',
  principals: ['alice'],
  validAfter: now - 60_000,
  validBefore: now + 600_000,
  extensions: { 'permit-pty': '', 'login@example.com': 'é' },
};
const good = signCertificate(spec, authority);

function outcome(blob: Buffer, at = now): string {
  try {
    verifyCertificate(blob, [newKey(), authority], at);
    return 'accepted';
  } catch (error) {
    if (error instanceof Refusal) return error.code;
    throw error;
  }
}

let sshd: TestSshd;
const file = (name: string) => join(sshd.folder, name);
beforeAll(async () => {
  sshd = await startTestSshd({ authority: publicKeyLine(authority) });
  writeFileSync(file('id'), privateKeyText(holder), { mode: 0o600 });
  writeFileSync(file('id.pub'), publicKeyLine(holder));
  writeFileSync(file('ca'), privateKeyText(authority), { mode: 0o600 });
});
afterAll(() => sshd.stop());

function signedByKeygen(...args: string[]): Buffer {
  execFileSync('ssh-keygen', ['-q', '-s', file('ca'), '-I', 'id', ...args, file('id.pub')]);
  return blobOfLine(readFileSync(file('id-cert.pub'), 'utf8'))!;
}

test('a stock sshd accepts our certificate', () => {
  writeFileSync(file('id-cert.pub'), blobLine(signCertificate({ ...spec, principals: [sshd.login] }, authority)));
  writeFileSync(file('known'), `[127.0.0.1]:${sshd.port} ${sshd.hostKeys[0]}\n`);
  const options = ['-F', 'none', '-i', file('id'), '-o', `UserKnownHostsFile=${file('known')}`, '-p', `${sshd.port}`];
  const result = spawnSync('ssh', [...options, `${sshd.login}@127.0.0.1`, 'echo $HOME'], { encoding: 'utf8' });
  expect(result.stdout).toBe(`${sshd.home}\n`);
  expect([sshd.connections(), sshd.sessions()]).toEqual([1, 1]);
});

test('we read what ssh-keygen signs, also when it is valid forever', () => {
  const blob = signedByKeygen('-n', 'alice', '-O', 'clear', '-O', 'extension:a@b=c', '-O', 'permit-pty');
  const { principals, extensions } = verifyCertificate(blob, [authority], now);
  expect({ principals, extensions }).toEqual({ principals: ['alice'], extensions: { 'a@b': 'c', 'permit-pty': '' } });
});

test.each([
  ['a host certificate', ['-h', '-n', 'alice']],
  ['no principal', []],
  ['two principals', ['-n', 'alice,bob']],
  ['a critical option', ['-n', 'alice', '-O', 'force-command=true']],
])('%s is refused', (_title, args) => {
  expect(outcome(signedByKeygen(...args))).toBe('certificate_invalid');
});

test('it is valid from its first second up to its last', () => {
  expect(outcome(good, spec.validAfter - 1)).toBe('certificate_not_yet_valid');
  expect(outcome(good, spec.validAfter)).toBe('accepted');
  expect(outcome(good, spec.validBefore - 1)).toBe('accepted');
  expect(outcome(good, spec.validBefore)).toBe('certificate_expired');
});

test('another authority is refused', () => {
  expect(outcome(signCertificate(spec, newKey()))).toBe('certificate_untrusted');
});

test('any extensions survive the round trip, whatever their names', () => {
  const text = fc.string({ unit: 'grapheme' });
  property(
    fc.property(fc.array(fc.tuple(fc.oneof(text, fc.constant('__proto__')), text)), (entries) => {
      const extensions = Object.fromEntries(entries);
      const read = verifyCertificate(signCertificate({ ...spec, extensions }, authority), [authority], now);
      expect(new Map(Object.entries(read.extensions))).toEqual(new Map(entries));
    }),
  );
});

test('no change to its bytes is accepted, and none causes anything but a refusal', () => {
  const splice = fc.tuple(fc.nat(good.length), fc.nat(8), fc.uint8Array({ maxLength: 8 }));
  property(
    fc.property(splice, ([at, removed, inserted]) => {
      const changed = Buffer.concat([good.subarray(0, at), inserted, good.subarray(at + removed)]);
      expect(outcome(changed) === 'accepted').toBe(changed.equals(good));
    }),
    1000,
  );
  for (let at = 0; at < good.length; at++) {
    const flipped = Buffer.from(good);
    flipped[at]! ^= 1;
    expect([outcome(flipped), outcome(good.subarray(0, at))]).not.toContain('accepted');
  }
});
