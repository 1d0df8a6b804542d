import type { Duplex } from 'node:stream';
import pg from 'pg';
import { Refusal } from '../../session/refusal.js';
import { type Parsed, readPrefix } from '../read-prefix.js';
import { MARKER_ROLE } from './account.js';
import { SERVER_IDENTITY } from './admin.js';
import { CLIENT, HEADER_BYTES, int32, message, PostgresRefusal, parseReport, SERVER } from './messages.js';
import { SCRAM, scramLogin } from './scram.js';
import { startupMessage } from './startup.js';

/** All that a server says before it is ready. A few hundred bytes are usual. */
const MAX_GREETING_BYTES = 256 * 1024;

const AUTHENTICATION = { ok: 0, cleartext: 3, sasl: 10 } as const;

/** The client chose the search path, so every name and operator is qualified. */
const IS_MARKED = `SELECT FROM pg_catalog.pg_auth_members
WHERE pg_catalog.pg_get_userbyid(member) OPERATOR(pg_catalog.=) SESSION_USER
AND pg_catalog.pg_get_userbyid(roleid) OPERATOR(pg_catalog.=) '${MARKER_ROLE}'`;

export interface Login {
  /** The `db` resource. */
  service: string;
  user: string;
  database: string;
  settings: ReadonlyMap<string, string>;
  password: string | undefined;
}

export interface Greeting {
  /** The server's parameters and notices, as it sent them. */
  messages: Buffer[];
  /** The body of its BackendKeyData: the process id, then the secret. */
  key: Buffer;
  ready: Buffer;
}

function parseMessage(bytes: Buffer): Parsed<Buffer> {
  if (bytes.length < HEADER_BYTES) return undefined;
  const length = 1 + bytes.readInt32BE(1);
  if (length < HEADER_BYTES || length > MAX_GREETING_BYTES)
    throw new Error('the server sent a message of a bad length');
  return bytes.length < length ? undefined : { value: bytes.subarray(0, length), length };
}

/** The messages up to and including the first that `isLast` accepts. An error from the server is thrown. */
async function readUntil(socket: Duplex, { service }: Login, isLast: (type: number) => boolean): Promise<Buffer[]> {
  const messages = await readPrefix(socket, (bytes) => {
    if (bytes.length > MAX_GREETING_BYTES) throw new Error('the server said too much before it was ready');
    const value: Buffer[] = [];
    for (let length = 0; ; ) {
      const next = parseMessage(bytes.subarray(length));
      if (!next) return undefined;
      const type = next.value.readUInt8();
      value.push(next.value);
      length += next.length;
      if (type === SERVER.error || isLast(type)) return { value, length };
    }
  });
  const last = messages.at(-1);
  if (last?.[0] !== SERVER.error) return messages;
  const report = parseReport(last.subarray(HEADER_BYTES));
  throw new PostgresRefusal(report.sqlState, 'unavailable', 'db_refused', report.message, {
    hint:
      report.hint ??
      `This is the answer of the database ${service}. "chaperone db ls" shows the users and names to use.`,
  });
}

/** The start-up message and authentication, after which the server has yet to accept the account and the database. */
export async function authenticate(socket: Duplex, login: Login): Promise<void> {
  socket.write(startupMessage(login.user, login.database, login.settings));
  const next = async (): Promise<{ code: number; data: string }> => {
    const [request] = (await readUntil(socket, login, (type) => type === SERVER.authentication)).slice(-1) as [Buffer];
    return { code: request.readInt32BE(HEADER_BYTES), data: request.toString('utf8', HEADER_BYTES + 4) };
  };
  const { password, service, user } = login;
  const { code } = await next();
  if (code === AUTHENTICATION.ok) return;
  if (password !== undefined && code === AUTHENTICATION.cleartext) {
    socket.write(message(CLIENT.password, Buffer.from(`${password}\0`)));
  } else if (password !== undefined && code === AUTHENTICATION.sasl) {
    let mechanism = true;
    await scramLogin(password, async (text) => {
      const opening = mechanism ? [Buffer.from(`${SCRAM}\0`), int32(text.length)] : [];
      mechanism = false;
      socket.write(message(CLIENT.password, ...opening, Buffer.from(text)));
      return (await next()).data;
    });
  } else {
    throw new Refusal(
      'unauthenticated',
      'db_wants_password',
      `The database ${service} asks for a password for ${user}.`,
      {
        hint: `The proxy logs in with a certificate. "chaperone db check ${service}" prints the line for pg_hba.conf.`,
      },
    );
  }
  if ((await next()).code !== AUTHENTICATION.ok) throw new Error('the server asked for a second password');
}

/** Logs in on a secured socket, and leaves it paused after the first ReadyForQuery. The caller owns the deadline. */
export async function logIn(socket: Duplex, login: Login): Promise<Greeting> {
  await authenticate(socket, login);
  const messages = await readUntil(socket, login, (type) => type === SERVER.ready);
  const ready = messages.pop() as Buffer;
  const key = messages.find((each) => each[0] === SERVER.keyData)?.subarray(HEADER_BYTES) ?? Buffer.alloc(8);
  return { messages: messages.filter((each) => each[0] !== SERVER.keyData), key: Buffer.from(key), ready };
}

async function givesRows(socket: Duplex, login: Login, sql: string): Promise<boolean> {
  socket.write(message(CLIENT.query, Buffer.from(`${sql}\0`)));
  return (await readUntil(socket, login, (type) => type === SERVER.ready)).some((each) => each[0] === SERVER.dataRow);
}

/**
 * Whether the account that is logged in was provisioned, or provisions. The server is asked, on the connection itself,
 * because any resource may lead to it and need have no admin user.
 */
export function isManagedAccount(socket: Duplex, login: Login): Promise<boolean> {
  return givesRows(socket, login, IS_MARKED);
}

/** Whether the connection has reached `server`, as in `Admin.server`, and not its successor at the same address. */
export function isOnServer(socket: Duplex, login: Login, server: string): Promise<boolean> {
  return givesRows(socket, login, `SELECT WHERE ${SERVER_IDENTITY} OPERATOR(pg_catalog.=) ${pg.escapeLiteral(server)}`);
}
