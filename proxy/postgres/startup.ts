import { isUtf8 } from 'node:buffer';
import { printable } from '../../session/printable.js';
import type { Refusal } from '../../session/refusal.js';
import type { Parsed } from '../read-prefix.js';
import { int32, MAX_NAME_BYTES, message, PostgresRefusal, protocolViolation, SERVER } from './messages.js';

/** Postgres's own limit. */
const MAX_STARTUP_BYTES = 10_000;

export const CANCEL_CODE = 80_877_102;
export const SSL_CODE = 80_877_103;
export const GSS_CODE = 80_877_104;

const VERSION_3 = 3 << 16;
/** 3.2 differs from 3.0 only in its longer cancel keys, which are ours. So servers are always spoken to in 3.0. */
export const NEWEST_MINOR = 2;

export interface Startup {
  minor: number;
  user: string;
  /** Empty when the client named none. */
  database: string;
  /** Everything else, one character to a byte, since the client's encoding is the server's business. */
  settings: ReadonlyMap<string, string>;
  /** Protocol extensions that were asked for. None is supported. */
  extensions: readonly string[];
}

function nameIn(parameters: ReadonlyMap<string, string>, key: 'user' | 'database'): string {
  const bytes = Buffer.from(parameters.get(key) ?? '', 'latin1');
  if (!isUtf8(bytes))
    throw new PostgresRefusal('22021', 'invalid', 'db_name_invalid', `The ${key} name is not valid UTF-8.`, {
      hint: 'Give the name in UTF-8.',
    });
  return exactName(key, bytes.toString());
}

/** Refuses a name that the server would read as another. In a start-up message, what follows a NUL is a setting. */
export function exactName(what: 'user' | 'database' | 'role', name: string): string {
  const refusal = (sqlState: string, code: string, fault: string): Refusal =>
    new PostgresRefusal(sqlState, 'invalid', code, `The ${what} name "${printable(name.slice(0, 100))}" ${fault}.`, {
      hint: 'Postgres would cut it short, and it could then mean another. Use a different name.',
    });
  if (name.includes('\0')) throw refusal('22021', 'db_name_invalid', 'holds a NUL character');
  if (Buffer.byteLength(name) > MAX_NAME_BYTES)
    throw refusal('42622', 'db_name_too_long', `is longer than ${MAX_NAME_BYTES} bytes`);
  return name;
}

function parseParameters(body: Buffer): Map<string, string> {
  const words = body.toString('latin1').split('\0');
  if (words.pop() !== '' || words.pop() !== '' || words.length % 2 !== 0)
    throw protocolViolation('the start-up message is not a list of names and values');
  const parameters = new Map<string, string>();
  for (let at = 0; at < words.length; at += 2) {
    const name = words[at] ?? '';
    if (name === '') throw protocolViolation('the start-up message goes on after its end');
    if (parameters.has(name)) throw protocolViolation(`the start-up message repeats "${printable(name)}"`);
    parameters.set(name, words[at + 1] ?? '');
  }
  return parameters;
}

function parseVersion3(minor: number, body: Buffer): Startup {
  const settings = parseParameters(body);
  if (!/^(false|off|no|0)$/i.test(settings.get('replication') ?? 'off'))
    throw new PostgresRefusal('0A000', 'denied', 'db_replication', 'Replication connections are not allowed.', {
      hint: 'They cannot be audited. Connect without the "replication" option.',
    });
  const [user, database] = [nameIn(settings, 'user'), nameIn(settings, 'database')];
  if (user === '')
    throw new PostgresRefusal('28000', 'invalid', 'db_user_missing', 'The start-up message names no user.', {
      hint: 'Give a database user, for instance with "psql -U".',
    });
  const extensions = [...settings.keys()].filter((name) => name.startsWith('_pq_.'));
  for (const name of ['user', 'database', 'replication', ...extensions]) settings.delete(name);
  return { minor, user, database, settings, extensions };
}

/** A message with no type byte, length word included. Only a connection's first messages are like this. */
export function parseUntyped(bytes: Buffer): Parsed<Buffer> {
  if (bytes.length < 4) return undefined;
  const length = bytes.readUInt32BE(0);
  if (length < 8 || length > MAX_STARTUP_BYTES) throw protocolViolation('the start-up message has a bad length');
  return bytes.length < length ? undefined : { value: bytes.subarray(0, length), length };
}

export function parseStartup(whole: Buffer): Startup {
  const code = whole.readUInt32BE(4);
  if (code === SSL_CODE || code === GSS_CODE) throw protocolViolation('encryption was asked for twice');
  const [major, minor] = [code >>> 16, code & 0xffff];
  if (major === 3) return parseVersion3(minor, whole.subarray(8));
  throw new PostgresRefusal('0A000', 'invalid', 'db_protocol_version', `Protocol ${major}.${minor} is not supported.`, {
    hint: 'Use a client that speaks version 3.',
  });
}

export function untyped(code: number, body: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([int32(8 + body.length), int32(code), body]);
}

/** The server is told exactly the user and the database that were authorised. */
export function startupMessage(user: string, database: string, settings: ReadonlyMap<string, string>): Buffer {
  const others = Buffer.from([...settings].map(([name, value]) => `${name}\0${value}\0`).join(''), 'latin1');
  const names = Buffer.from(`user\0${exactName('user', user)}\0database\0${exactName('database', database)}\0`);
  return untyped(VERSION_3, Buffer.concat([names, others, Buffer.of(0)]));
}

/** Empty unless the client asked for more than it gets. */
export function negotiation({ minor, extensions }: Startup): Buffer {
  if (minor <= NEWEST_MINOR && extensions.length === 0) return Buffer.alloc(0);
  const names = Buffer.from(extensions.map((name) => `${name}\0`).join(''), 'latin1');
  const version = int32(VERSION_3 + Math.min(minor, NEWEST_MINOR));
  return message(SERVER.negotiateVersion, version, int32(extensions.length), names);
}
