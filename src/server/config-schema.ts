import type { z } from 'zod';
import { type HostPort, parseHostPort } from '../../proxy/host-port.js';
import { parseNetwork } from '../../proxy/router/addresses.js';
import { choice, complain, duration, flag, integer, list, optionals, section, text } from '../resources/fields.js';

export const CLUSTER_NAME = /^[A-Za-z0-9]([A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?$/;
export const CLUSTER_NAME_HINT =
  'Use up to 63 letters, digits, dots and hyphens: it becomes a host name in ssh_config.';
export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export const DEFAULT_PORT = 443;

/** A bare port means every address. */
export function parseListen(written: string): HostPort | undefined {
  const address = parseHostPort(/^\d+$/.test(written) ? `:${written}` : written);
  return address && { host: address.host || '0.0.0.0', port: address.port };
}

export function parsePublicAddress(written: string): HostPort | undefined {
  const address = parseHostPort(written.replace(/^https:\/\/(.*?)\/?$/, '$1').toLowerCase(), DEFAULT_PORT);
  const usable = address?.host && address.port > 0 && !['0.0.0.0', '::'].includes(address.host);
  return usable ? address : undefined;
}

function parsed<T>(parse: (written: string) => T | undefined, what: string, hint: string): z.ZodType<T> {
  return text.transform(
    (written, context) =>
      parse(written.trim()) ?? complain(context, { message: `\`${written}\` is not ${what}.`, hint }),
  );
}

/** The message leaves the value out, since a URL may hold a password. */
function url(...schemes: string[]): z.ZodType<string> {
  return text.superRefine((written, context) => {
    if (
      schemes.some((scheme) => written.startsWith(`${scheme}://`)) &&
      (written.startsWith('etcd') || URL.canParse(written.replace('@/', '@host/')))
    )
      return;
    complain(context, {
      message: 'This is not a URL that can be used here.',
      hint: `Start it with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}.`,
    });
  });
}

const listen = parsed(parseListen, 'an address to listen on', 'Write it like 0.0.0.0:443 or [::]:443.');
const publicAddress = parsed(
  parsePublicAddress,
  'an address that others can dial',
  'Write it like access.example.com:443.',
);
const networks = list(parsed(parseNetwork, 'a network', 'Write it like 10.0.0.0/8, fd00::/8 or 192.0.2.7.'));
const positive = integer.refine((value) => !(value < 1), 'This must be at least 1.');
const period = duration.refine((ms) => ms !== 0, 'This must be longer than zero.');

const acme = section({
  email: text,
  directory: url('https').optional(),
  ca_file: text.optional(),
});

export const configSchema = optionals({
  cluster_name: parsed((name) => (CLUSTER_NAME.test(name) ? name : undefined), 'a cluster name', CLUSTER_NAME_HINT),
  data_dir: text,
  listen,
  public_addr: publicAddress,
  ssh_listen: listen,
  ssh_public_addr: publicAddress,
  postgres_listen: listen,
  postgres_public_addr: publicAddress,
  metrics_listen: listen,
  peer_addr: publicAddress,
  tls: optionals({ cert_file: text, key_file: text, acme }),
  acme,
  proxy_protocol: section({ trusted_networks: networks }),
  x_forwarded_for: section({ trusted_networks: networks }),
  storage: optionals({
    state: url('postgres', 'postgresql', 'etcd', 'etcds'),
    audit: url('postgres', 'postgresql'),
    recordings: url('s3'),
    s3: optionals({
      endpoint: url('https', 'http'),
      region: text,
      access_key_id: text,
      secret_access_key: text,
      force_path_style: flag,
    }),
    key_file: text,
    key_env: text,
  }),
  retention: optionals({ audit: duration, recordings: duration }),
  presence: optionals({ interval: period, timeout: period }),
  sessions: optionals({ wait_timeout: period, pause_timeout: period }),
  webhook: section({ url: url('https', 'http'), secret_file: text.optional(), secret_env: text.optional() }),
  drain: optionals({ delay: duration, grace: duration }),
  limits: optionals({
    handshake_timeout: period,
    unauthenticated_per_address: positive,
    unauthenticated_total: positive,
  }),
  log_level: choice(LOG_LEVELS),
});

export type ConfigFile = z.infer<typeof configSchema>;
