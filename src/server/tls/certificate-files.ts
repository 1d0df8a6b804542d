import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { type ServerCertificate, secureContextOf } from '../../../proxy/router/secure.js';
import type { Clock } from '../../../session/clock.js';
import type { Log } from '../../../session/log.js';
import { messageOf, Refusal } from '../../../session/refusal.js';

/** The files are read, not watched: Kubernetes and certbot replace them through symbolic links, which a watch misses. */
const CHECK_INTERVAL_MS = 1000;

export interface CertificateSource {
  /** Undefined while there is none yet. */
  current(): ServerCertificate | undefined;
  stop(): void;
}

/** A pair that does not load, such as one that is half replaced, leaves the last good one in use. */
export async function watchCertificateFiles(
  { certFile, keyFile }: { certFile: string; keyFile: string },
  { clock, log }: { clock: Clock; log: Log },
): Promise<CertificateSource> {
  let current: ServerCertificate | undefined;
  let lastComplaint = '';

  async function load(): Promise<void> {
    const [cert, key] = await Promise.all([readFile(certFile, 'utf8'), readFile(keyFile, 'utf8')]);
    if (cert === current?.cert && key === current.key) return;
    if (!cert.includes('-----BEGIN') || !key.includes('-----BEGIN')) throw new Error('a file is not in PEM');
    const next = { cert, key };
    secureContextOf(next);
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
      throw new Error("the key is not the certificate's");
    if (current) log.info({ certFile }, 'loaded a new web certificate');
    current = next;
    lastComplaint = '';
  }

  await load().catch((error: unknown) => {
    throw new Refusal('invalid', 'config_invalid', `Cannot use ${certFile} with ${keyFile}: ${messageOf(error)}.`, {
      hint: 'tls.cert_file must hold the certificate and then its chain, and tls.key_file its unencrypted key, both in PEM.',
    });
  });
  const stop = clock.every(CHECK_INTERVAL_MS, () => {
    load().catch((error: unknown) => {
      const cause = messageOf(error);
      if (cause !== lastComplaint)
        log.warn({ certFile, cause }, 'kept the web certificate, since its files do not load');
      lastComplaint = cause;
    });
  });
  return { current: () => current, stop };
}
