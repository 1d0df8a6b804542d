import { z } from 'zod';
import { chooseFrom } from '../../policy/suggest.js';
import { formatDuration, MINUTE, parseDuration } from '../duration.js';
import {
  choice,
  complain,
  count,
  durationText,
  flag,
  list,
  optionals,
  parseBoolean,
  section,
  text,
  texts,
} from '../fields.js';
import { template } from './language.js';

/** Teleport's enum has 0 for off and 1 for a session; 2 to 5 add hardware keys. */
export const sessionMfa = text.transform((written, context) => {
  const word = written.toLowerCase();
  const required = parseBoolean(word) ?? (['', '0'].includes(word) ? false : undefined);
  if (required !== undefined) return required;
  if (word === '1' || word === 'session') return true;
  if (/^[2-5]$|hardware_key/.test(word)) {
    return complain(context, { message: 'Hardware keys are not enforced.', hint: 'Use true to require a passkey.' });
  }
  return complain(context, { message: `\`${written}\` is not known here.`, hint: chooseFrom(word, ['true', 'false']) });
});

export const deviceTrustMode = choice(['', 'off', 'optional', 'required', 'required-for-humans'], {
  false: 'off',
}).superRefine((mode, context) => {
  if (!String(mode).startsWith('required')) return;
  complain(context, { message: 'Device trust is not enforced.', hint: 'Remove this, or use require_session_mfa.' });
});

export const strictness = choice(['', 'strict', 'best_effort']);

/** Teleport keeps this one duration as a plain Go value, which is printed in nanoseconds. */
const inNanoseconds = (value: unknown): unknown =>
  (typeof value === 'string' || typeof value === 'number') && /^[1-9]\d{9,18}$/.test(String(value))
    ? formatDuration(Number(value) / 1e6)
    : value;

/** A verified passkey opens connections for one minute, which honours any interval from there up. */
const verificationInterval = durationText.superRefine((written, context) => {
  const interval = parseDuration(written) ?? 0;
  if (interval > 0 && interval < MINUTE) complain(context, { message: 'An interval below 1m is not enforced.' });
});

/** These names carry the identity in a certificate, or would give it rights on a target. */
const RESERVED_EXTENSION = /^permit-|^no-touch-required$|chaperone/i;

const certExtension = section({
  type: choice(['ssh'], { 0: 'ssh' }).optional(),
  mode: choice(['extension'], { 0: 'extension' }).optional(),
  name: text.superRefine((name, context) => {
    if (name !== '' && !RESERVED_EXTENSION.test(name)) return;
    complain(context, { message: 'This name is reserved.', hint: 'Use one like login@example.com.' });
  }),
  value: template.optional(),
});

const enabled = optionals({ enabled: flag });

export const roleOptions = optionals({
  max_session_ttl: durationText,
  forward_agent: flag,
  permit_x11_forwarding: flag,
  pin_source_ip: flag,
  disconnect_expired_cert: flag,
  ssh_file_copy: flag,
  port_forwarding: flag,
  ssh_port_forwarding: optionals({ local: enabled, remote: enabled }),
  client_idle_timeout: durationText,
  max_sessions: count,
  max_connections: count,
  record_session: optionals({ default: strictness, ssh: strictness, desktop: flag }),
  require_session_mfa: sessionMfa,
  mfa_verification_interval: z.preprocess(inNanoseconds, verificationInterval),
  lock: strictness,
  cert_extensions: list(certExtension),
  create_host_user: flag,
  create_host_user_mode: choice(['', 'off', 'keep', 'insecure-drop'], {
    false: 'off',
    0: '',
    1: 'off',
    3: 'keep',
    4: 'insecure-drop',
  }),
  create_db_user: flag,
  create_db_user_mode: choice(['', 'off', 'keep', 'best_effort_drop'], {
    false: 'off',
    0: '',
    1: 'off',
    2: 'keep',
    3: 'best_effort_drop',
  }),
  request_access: choice(['', 'optional', 'always', 'reason']),
  request_prompt: text,
  device_trust_mode: deviceTrustMode,
  web_terminal_clipboard_mode: choice(['', 'unrestricted', 'no-copy']).refine(
    (mode) => mode !== 'no-copy',
    'Copying from a terminal is not prevented. Remove this.',
  ),

  cert_format: text,
  enhanced_recording: texts,
  create_host_user_default_shell: text,
  create_desktop_user: flag,
  desktop_clipboard: flag,
  desktop_directory_sharing: flag,
  max_kubernetes_connections: count,
  idp: optionals({ saml: enabled }),
});

export type RoleOptions = z.output<typeof roleOptions>;
