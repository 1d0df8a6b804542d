import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { hangUp } from '../../proxy/postgres/last-words.js';
import { fatalMessage } from '../../proxy/postgres/messages.js';
import { CANCEL_CODE, GSS_CODE, parseStartup, parseUntyped, SSL_CODE } from '../../proxy/postgres/startup.js';
import { ALPN } from '../../proxy/protocol-names.js';
import { readPrefix } from '../../proxy/read-prefix.js';
import { systemClock } from '../../session/clock.js';
import { printable } from '../../session/printable.js';
import { asRefusal, messageOf, Refusal } from '../../session/refusal.js';
import type { DatabaseRow } from '../api/schemas/resources.js';
import { userClient } from './client.js';
import { fetchCertificate, TIME_TO_CONNECT_MS } from './db-login.js';
import { dialProxy } from './dial.js';
import { type Home, loggedInHome } from './home.js';
import { stopSignal } from './signals.js';

const STARTUP_TIMEOUT_MS = 15_000;
/** A certificate is renewed this often, so that a passkey that has become due is asked for. */
const RENEW_AFTER_MS = 60_000;

/** Connections that come together, as a GUI tool's do, share one certificate and so one passkey. */
function certificateSource(name: string): (home: Home) => Promise<string> {
  let held: { login: string; until: number; certificate: Promise<string> } | undefined;
  return (home) => {
    const login = home.read('tlsCertificate');
    if (held?.login === login && Date.now() < held.until) return held.certificate;
    const fetching = fetchCertificate(home, name, { anyTarget: true });
    const next = {
      login,
      until: Number.POSITIVE_INFINITY,
      certificate: fetching.then(({ certificate }) => certificate),
    };
    fetching.then(
      ({ expires }) => {
        next.until = Math.min(expires, Date.now() + RENEW_AFTER_MS) - TIME_TO_CONNECT_MS;
      },
      () => {
        next.until = 0;
      },
    );
    held = next;
    return next.certificate;
  };
}

/** Declines encryption, which loopback does not need, and gives the start-up message or the cancel request. */
async function firstMessage(local: Socket): Promise<Buffer> {
  const cancelDeadline = systemClock.after(STARTUP_TIMEOUT_MS, () => local.destroy());
  try {
    for (;;) {
      const message = await readPrefix(local, parseUntyped);
      if (![SSL_CODE, GSS_CODE].includes(message.readUInt32BE(4))) return message;
      local.write('N');
    }
  } finally {
    cancelDeadline();
  }
}

async function carry(local: Socket, certificateFor: (home: Home) => Promise<string>, cancelHome: Home): Promise<void> {
  const first = await firstMessage(local);
  const cancels = first.readUInt32BE(4) === CANCEL_CODE;
  // So that only a Postgres client can bring up a prompt for a passkey.
  if (!cancels) parseStartup(first);
  const home = cancels ? cancelHome : loggedInHome();
  const credential = cancels ? {} : { cert: await certificateFor(home), key: home.read('tlsKey') };
  const remote = await dialProxy({
    proxy: home.profile.proxy,
    protocol: ALPN.postgres,
    ca: home.read('tlsAuthorities'),
    ...credential,
  });
  if (local.destroyed) return void remote.destroy();
  remote.on('error', () => remote.destroy()).once('close', () => hangUp(systemClock, local));
  local.once('close', () => hangUp(systemClock, remote));
  remote.write(first);
  local.pipe(remote).pipe(local);
}

async function describe(home: Home, name: string): Promise<DatabaseRow> {
  const row = (await userClient(home).get<DatabaseRow[]>('/v1/databases')).find((each) => each.name === name);
  if (row) return row;
  throw new Refusal('not_found', 'target_not_reachable', `There is no database named ${name} that your roles reach.`, {
    hint: 'Run "chaperone db ls" to see the ones that they do.',
  });
}

export async function serveTunnel(name: string, port: number): Promise<void> {
  const home = loggedInHome();
  const row = await describe(home, name);
  const certificateFor = certificateSource(name);
  const server = createServer({ noDelay: true }, (local) => {
    local.on('error', () => local.destroy());
    carry(local, certificateFor, home).catch((error: unknown) => {
      const refusal = asRefusal(error);
      if (error instanceof Refusal) process.stderr.write(`${printable(refusal.advice)}\n`);
      hangUp(systemClock, local, fatalMessage(refusal));
    });
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error: unknown) => {
    throw new Refusal('unavailable', 'port_unavailable', `Cannot listen on port ${port}: ${messageOf(error)}.`, {
      hint: 'Choose another with --port, or leave it out for a free one.',
    });
  });
  const stopped = once(stopSignal(), 'abort');
  const lines = [
    `Listening on 127.0.0.1:${(server.address() as AddressInfo).port} for ${name}. Connect with no password and no TLS.`,
    `  Users: ${row.users.join(', ')}`,
    `  Databases: ${row.names.join(', ')}`,
    ...(row.mfa ? ['A link for your passkey will appear here when a connection needs it.'] : []),
    'Any program on this machine can use this port as you. Ctrl-C closes it.',
  ];
  process.stdout.write(`${lines.map(printable).join('\n')}\n`);
  await stopped;
  // Open connections and a wait for a passkey end with the process.
  process.exit(0);
}
