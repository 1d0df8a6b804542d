import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { dirname, resolve } from 'node:path';
import { formatHostPort, type HostPort } from '../../proxy/host-port.js';
import type { Network } from '../../proxy/router/addresses.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import { MIN_SECRET_LENGTH } from '../identity/sealed-keys.js';
import { MINUTE, SECOND } from '../resources/duration.js';
import { readOne } from '../resources/reader.js';
import { type ConfigFile, configSchema, DEFAULT_PORT } from './config-schema.js';
import type { WebhookTarget } from './webhook.js';

const LETS_ENCRYPT = 'https://acme-v02.api.letsencrypt.org/directory';

export type WebTls =
  | { source: 'cluster' }
  | { source: 'files'; certFile: string; keyFile: string }
  | { source: 'acme'; email: string; directory: string; ca: string | undefined };

export interface S3Config {
  endpoint?: string | undefined;
  region?: string | undefined;
  accessKeyId?: string | undefined;
  secretAccessKey?: string | undefined;
  forcePathStyle?: boolean | undefined;
}

export interface Config {
  clusterName: string;
  /** Absolute. */
  dataDir: string;
  listen: HostPort;
  sshListen: HostPort | undefined;
  postgresListen: HostPort | undefined;
  metricsListen: HostPort | undefined;
  publicAddr: HostPort;
  sshPublicAddr: HostPort;
  postgresPublicAddr: HostPort;
  peerAddr: HostPort;
  /** As a browser writes it, with no slash at the end. It is `http://localhost:PORT` in the demo alone. */
  webOrigin: string;
  tls: WebTls;
  balancers: readonly Network[];
  forwarders: readonly Network[];
  storage: {
    state: string | undefined;
    audit: string | undefined;
    recordings: string | undefined;
    s3: S3Config;
    /** Encrypts the authorities' keys at rest. */
    secret: string | undefined;
  };
  /** Undefined keeps them for ever. */
  retention: { auditMs: number | undefined; recordingsMs: number | undefined };
  presence: { intervalMs: number; timeoutMs: number };
  sessions: { waitTimeoutMs: number; pauseTimeoutMs: number };
  webhook: WebhookTarget | undefined;
  drain: { delayMs: number; graceMs: number };
  limits: { handshakeMs: number; perAddress: number; total: number };
  logLevel: string;
}

function invalid(message: string, hint: string): Refusal {
  return new Refusal('invalid', 'config_invalid', message, { hint });
}

export function readNamedFile(path: string, setting: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw invalid(`Cannot read the file of ${setting}: ${messageOf(error)}.`, 'Check its path and its permissions.');
  }
}

function secretOf(
  setting: string,
  folder: string,
  file: string | undefined,
  env: string | undefined,
): string | undefined {
  if (file !== undefined && env !== undefined)
    throw invalid(`Both ${setting}_file and ${setting}_env are set.`, 'Keep one.');
  if (file === undefined && env === undefined) return undefined;
  const secret = (
    file === undefined ? process.env[env ?? ''] : readNamedFile(resolve(folder, file), `${setting}_file`).toString()
  )?.trim();
  if (!secret)
    throw invalid(`${file ?? `The variable ${env}`} is empty or not set.`, `It should hold the secret of ${setting}.`);
  return secret;
}

function webTls(file: ConfigFile, folder: string): WebTls {
  const { cert_file: certFile, key_file: keyFile } = file.tls ?? {};
  const acme = file.acme ?? file.tls?.acme;
  if ([certFile ?? keyFile, file.acme, file.tls?.acme].filter(Boolean).length > 1)
    throw invalid(
      'The web certificate has more than one source.',
      'Keep either tls.cert_file with tls.key_file, or acme.',
    );
  if (acme) {
    if (!file.public_addr) throw invalid('ACME needs the name to certify.', 'Set public_addr.');
    const ca = acme.ca_file && readNamedFile(resolve(folder, acme.ca_file), 'acme.ca_file').toString();
    return { source: 'acme', email: acme.email, directory: acme.directory ?? LETS_ENCRYPT, ca };
  }
  if (certFile === undefined && keyFile === undefined) return { source: 'cluster' };
  if (!certFile || !keyFile) throw invalid('Only one of tls.cert_file and tls.key_file is set.', 'Set both.');
  return { source: 'files', certFile: resolve(folder, certFile), keyFile: resolve(folder, keyFile) };
}

function storageOf({ storage = {} }: ConfigFile, folder: string): Config['storage'] {
  const { state, recordings, s3 = {} } = storage;
  const audit = storage.audit ?? (state?.startsWith('postgres') ? state : undefined);
  if (state && !audit)
    throw invalid('With state in etcd, audit events need a PostgreSQL.', 'Set storage.audit to a postgres:// URL.');
  const secret = secretOf('storage.key', folder, storage.key_file, storage.key_env);
  if (secret !== undefined && secret.length < MIN_SECRET_LENGTH)
    throw invalid(
      `The storage key is shorter than ${MIN_SECRET_LENGTH} characters.`,
      'Make one with "openssl rand -hex 32".',
    );
  const {
    endpoint,
    region,
    access_key_id: accessKeyId,
    secret_access_key: secretAccessKey,
    force_path_style: forcePathStyle,
  } = s3;
  return { state, audit, recordings, secret, s3: { endpoint, region, accessKeyId, secretAccessKey, forcePathStyle } };
}

function presenceOf({ presence = {} }: ConfigFile): Config['presence'] {
  const intervalMs = presence.interval ?? (presence.timeout ? presence.timeout / 2 : 30 * SECOND);
  const timeoutMs = presence.timeout ?? 2 * intervalMs;
  if (timeoutMs <= intervalMs)
    throw invalid(
      'presence.timeout is not longer than presence.interval.',
      'Moderators would be removed before they are asked. Make it about twice as long.',
    );
  return { intervalMs, timeoutMs };
}

export function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}

function ownAddress(): string {
  const addresses = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return addresses.find(({ family, internal }) => family === 'IPv4' && !internal)?.address ?? '127.0.0.1';
}

export function readConfigFile(path: string): ConfigFile {
  return readOne(readNamedFile(path, '--config'), path, configSchema);
}

/** Fills in the defaults and reads the secrets. Relative paths start at the file's folder. */
export function resolveConfig(file: ConfigFile, path?: string): Config {
  const folder = path ? dirname(resolve(path)) : process.cwd();
  const listen = file.listen ?? { host: '0.0.0.0', port: DEFAULT_PORT };
  // Browsers take passkeys on `localhost`, and not on an IP address.
  const localName = isWildcard(listen.host) || ['127.0.0.1', '::1'].includes(listen.host) ? 'localhost' : listen.host;
  const publicAddr = file.public_addr ?? { host: localName, port: listen.port };
  const beside = (own: HostPort | undefined): HostPort => ({
    host: publicAddr.host,
    port: own?.port ?? publicAddr.port,
  });
  const storage = storageOf(file, folder);
  const { webhook } = file;
  return {
    clusterName: file.cluster_name ?? 'chaperone',
    dataDir: resolve(folder, file.data_dir ?? 'data'),
    listen,
    sshListen: file.ssh_listen,
    postgresListen: file.postgres_listen,
    metricsListen: file.metrics_listen,
    publicAddr,
    sshPublicAddr: file.ssh_public_addr ?? beside(file.ssh_listen),
    postgresPublicAddr: file.postgres_public_addr ?? beside(file.postgres_listen),
    peerAddr: file.peer_addr ?? { host: isWildcard(listen.host) ? ownAddress() : listen.host, port: listen.port },
    webOrigin: new URL(`https://${formatHostPort(publicAddr)}`).origin,
    tls: webTls(file, folder),
    balancers: file.proxy_protocol?.trusted_networks ?? [],
    forwarders: file.x_forwarded_for?.trusted_networks ?? [],
    storage,
    retention: { auditMs: file.retention?.audit || undefined, recordingsMs: file.retention?.recordings || undefined },
    presence: presenceOf(file),
    sessions: {
      waitTimeoutMs: file.sessions?.wait_timeout ?? 30 * MINUTE,
      pauseTimeoutMs: file.sessions?.pause_timeout ?? 30 * MINUTE,
    },
    webhook: webhook && {
      url: webhook.url,
      secret: secretOf('webhook.secret', folder, webhook.secret_file, webhook.secret_env),
    },
    // A balancer needs a few health checks to notice; a lone instance has none in front of it.
    drain: {
      delayMs: file.drain?.delay ?? (storage.state ? 5 * SECOND : 0),
      graceMs: file.drain?.grace ?? 20 * SECOND,
    },
    limits: {
      handshakeMs: file.limits?.handshake_timeout ?? 15 * SECOND,
      perAddress: file.limits?.unauthenticated_per_address ?? 1000,
      total: file.limits?.unauthenticated_total ?? 4000,
    },
    logLevel: file.log_level ?? 'info',
  };
}
