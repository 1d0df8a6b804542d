import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { Agent, get } from 'node:https';
import acme from 'acme-client';
import { z } from 'zod';
import type { ServerCertificate } from '../../../proxy/router/secure.js';
import type { Cancel, Clock } from '../../../session/clock.js';
import type { Log } from '../../../session/log.js';
import { messageOf } from '../../../session/refusal.js';
import type { Sealer } from '../../identity/sealed-keys.js';
import { HOUR, MINUTE, SECOND } from '../../resources/duration.js';
import type { Leases } from '../../store/leases.js';
import type { Store } from '../../store/store.js';
import type { CertificateSource } from './certificate-files.js';

const PREFIX = 'acme/';
const CHALLENGE_TTL_MS = 10 * MINUTE;
const REQUEST_TIMEOUT_MS = 30 * SECOND;
/** Let's Encrypt allows five failed validations an hour, so the waits grow quickly. */
const RETRY_DELAYS_MS = [10 * SECOND, MINUTE, 10 * MINUTE, 30 * MINUTE];
const CHECK_INTERVAL_MS = HOUR;

const Stored = z.object({ version: z.literal(1), key: z.string(), cert: z.string(), subject: z.string() });
type Name = 'account' | 'certificate' | 'challenge';

export interface AcmeOptions {
  host: string;
  email: string;
  directory: string;
  /** Who signs the directory's own certificate, if a browser would not trust it. */
  ca: string | undefined;
  store: Store;
  leases: Leases;
  sealer: Sealer;
  clock: Clock;
  log: Log;
}

export interface AcmeSource extends CertificateSource {
  /** What to present for `acme-tls/1`. It is in the store, since the validation may reach any instance. */
  challenge(): ServerCertificate | undefined | Promise<ServerCertificate | undefined>;
  /** Call it once the port is open. */
  start(): void;
}

function isDue(certificate: ServerCertificate | undefined, now: number): boolean {
  if (!certificate) return true;
  const { validFrom, validTo } = new X509Certificate(certificate.cert);
  return Date.parse(validTo) - now < (Date.parse(validTo) - Date.parse(validFrom)) / 3;
}

/** The library retries a connection that fails for over a minute, and then loses the cause. This gives it at once. */
async function reachDirectory(url: string, agent: Agent): Promise<void> {
  const request = get(url, { agent, signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) }).on('error', () => {});
  await once(request, 'response');
  request.destroy();
}

/** Gets and renews the web certificate by TLS-ALPN-01 (RFC 8737). One instance orders; all of them serve it. */
export async function openAcme(options: AcmeOptions): Promise<AcmeSource> {
  const { host, store, sealer, clock, log } = options;
  // What was stored for another name or another directory is not ours to use.
  const subject = `${host} ${options.directory}`;
  const agent = new Agent(options.ca ? { ca: options.ca } : {});
  const held = new Map<string, ServerCertificate>();
  let cancel: Cancel | undefined;
  let stopped = false;

  const watch = await store.watch(PREFIX, (events) => {
    for (const event of events) {
      const name = (event.op === 'put' ? event.item.key : event.key).slice(PREFIX.length);
      held.delete(name);
      if (event.op === 'delete') continue;
      try {
        const stored = Stored.parse(JSON.parse(event.item.value));
        if (stored.subject === subject)
          held.set(name, { key: sealer.open(stored.key, PREFIX + name), cert: stored.cert });
      } catch (err) {
        log.error({ err, name }, 'cannot read what is stored for ACME');
      }
    }
  });

  async function save(name: Name, pem: { key: Buffer; cert?: Buffer | string }, expires?: number): Promise<void> {
    const key = PREFIX + name;
    const value = JSON.stringify({
      version: 1,
      subject,
      key: sealer.seal(pem.key.toString(), key),
      cert: pem.cert?.toString() ?? '',
    });
    await store.commit([{ op: 'put', key, value, expires }]);
    await watch.sync();
  }

  async function order(): Promise<void> {
    await watch.sync();
    if (!isDue(held.get('certificate'), clock.now())) return;
    await reachDirectory(options.directory, agent);
    if (!held.has('account')) await save('account', { key: await acme.crypto.createPrivateEcdsaKey() });
    acme.axios.defaults.timeout = REQUEST_TIMEOUT_MS;
    acme.axios.defaults.httpsAgent = agent;
    const client = new acme.Client({
      directoryUrl: options.directory,
      accountKey: held.get('account')?.key ?? '',
      backoffMin: SECOND,
    });
    const [key, csr] = await acme.crypto.createCsr({ altNames: [host] }, await acme.crypto.createPrivateEcdsaKey());
    const cert = await client.auto({
      csr,
      email: options.email,
      termsOfServiceAgreed: true,
      challengePriority: ['tls-alpn-01'],
      // From behind a balancer, an instance often cannot reach its own public address.
      skipChallengeVerification: true,
      async challengeCreateFn(authorisation, { type }, keyAuthorisation) {
        // The library falls back on whatever is offered, which could only fail, and count against the rate limit.
        if (String(type) !== 'tls-alpn-01') throw new Error(`the directory does not offer tls-alpn-01 for ${host}`);
        const [proofKey, proof] = await acme.crypto.createAlpnCertificate(authorisation, keyAuthorisation);
        await save('challenge', { key: proofKey, cert: proof }, clock.now() + CHALLENGE_TTL_MS);
      },
      challengeRemoveFn: () => store.commit([{ op: 'delete', key: `${PREFIX}challenge` }]),
    });
    await save('certificate', { key, cert });
    log.info({ host }, 'obtained a web certificate by ACME');
  }

  async function renew(failures: number): Promise<void> {
    let failed = false;
    try {
      if (isDue(held.get('certificate'), clock.now())) await options.leases.exclusive('acme', order, 2 * MINUTE);
    } catch (error) {
      failed = true;
      if (!stopped) log.error({ host, cause: messageOf(error) }, 'could not get a certificate by ACME');
    }
    const wait = (failed ? RETRY_DELAYS_MS[failures] : undefined) ?? CHECK_INTERVAL_MS;
    if (!stopped) cancel = clock.after(wait, () => void renew(failed ? failures + 1 : 0));
  }

  return {
    current: () => held.get('certificate'),
    async challenge() {
      await watch.sync();
      return held.get('challenge');
    },
    start: () => void renew(0),
    stop() {
      stopped = true;
      cancel?.();
      watch.close();
    },
  };
}
