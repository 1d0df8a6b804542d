import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { printable } from '../../session/printable.js';
import type { ClusterStatus } from '../api/schemas/authorities.js';
import type { Login } from '../api/schemas/login.js';
import { createToken, MAX_TOKEN_TTL_MS } from '../identity/bearer-token.js';
import { AUTHORITY_TYPES, type AuthorityType, ROTATION_STEPS, type RotationStep } from '../identity/rotation.js';
import { formatDuration, MINUTE } from '../resources/duration.js';
import { durationArgument, parsedBy } from './arguments.js';
import { connect } from './client.js';
import { loggedInHome } from './home.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printValue, shellWord, table } from './output.js';
import { generateClientKeys, publicKeysOf, saveLogin } from './save-login.js';

/** A login that is shorter than was asked by more than this was cut by a role, and not by the time that the call took. */
const SHORTENED_MS = MINUTE;

const TARGETS_RELOAD = 'Give every target the output of "auth export" again.';
const CLIENTS_REFRESH = 'Wait until every client has logged in again or run "auth refresh".';
const BEFORE_NEXT_PHASE: Readonly<Record<AuthorityType, { init?: string; switch?: string }>> = {
  'ssh-target': { init: TARGETS_RELOAD },
  'db-client': { init: TARGETS_RELOAD },
  'ssh-host': { init: CLIENTS_REFRESH },
  tls: { init: `${CLIENTS_REFRESH} Connected agents learn it by themselves.` },
  'ssh-user': { switch: CLIENTS_REFRESH },
  'tls-user': { switch: CLIENTS_REFRESH },
  instance: { switch: 'Wait until "agents ls" shows every agent connected: each then has its new certificate.' },
};

const typeOption = (): Option =>
  new Option('--type <type>', 'which authority').choices(AUTHORITY_TYPES).makeOptionMandatory();

async function sign(flags: {
  user: string;
  out: string;
  ttl?: number;
  sourceIp?: string;
  dataDir?: string;
}): Promise<void> {
  const keys = generateClientKeys();
  const body = { user: flags.user, keys: publicKeysOf(keys), ttlMs: flags.ttl, sourceIp: flags.sourceIp };
  const asked = Date.now();
  const { login, pinnedIp } = await connect(flags).post<{ login: Login; pinnedIp?: string }>('/v1/certificates', body);
  const folder = resolve(flags.out);
  saveLogin(folder, login, keys);
  const notes = [
    `Signed ${printable(login.user)} in until ${new Date(login.expires).toISOString()}.`,
    flags.ttl &&
      login.expires < asked + flags.ttl - SHORTENED_MS &&
      "That is as long as the user's max_session_ttl allows.",
    pinnedIp && `It works from ${pinnedIp} alone; --source-ip chooses the address.`,
    `\n  export CHAPERONE_HOME=${shellWord(folder)}`,
  ];
  process.stdout.write(`${notes.filter(Boolean).join('\n')}\n`);
}

async function status(flags: { format: Format; dataDir?: string }): Promise<void> {
  const cluster = await connect(flags).get<ClusterStatus>('/v1/authorities');
  if (flags.format !== 'text') return printValue(cluster, flags.format);
  const rows = cluster.authorities.map(({ type, phase, keys }) => [type, phase, keys[0] ?? '']);
  process.stdout.write(
    table([
      ['Cluster', cluster.cluster],
      ['Proxy', cluster.proxy],
      ['CA pin', cluster.pin],
    ]),
  );
  process.stdout.write(`\n${table([['AUTHORITY', 'PHASE', 'SIGNING KEY'], ...rows])}`);
}

async function rotate({
  type,
  phase: step,
  ...flags
}: {
  type: AuthorityType;
  phase: RotationStep;
  dataDir?: string;
}): Promise<void> {
  const { authorities } = await connect(flags).post<ClusterStatus>(`/v1/authorities/${type}/rotate`, { step });
  const phase = authorities.find((row) => row.type === type)?.phase ?? 'standby';
  if (phase === 'standby') return void process.stdout.write(`The ${type} authority has one key again.\n`);
  const lines = [
    `Both keys of the ${type} authority are trusted, and the ${phase === 'init' ? 'old' : 'new'} one signs.`,
    BEFORE_NEXT_PHASE[type][phase],
    `Then run: chaperone auth rotate --type ${type} --phase ${phase === 'init' ? 'switch' : 'finish'}`,
  ];
  process.stdout.write(`${lines.filter(Boolean).join('\n')}\n`);
}

function printToken(flags: { ttl: number }, command: Command): void {
  if (flags.ttl > MAX_TOKEN_TTL_MS) command.error(`error: a token lasts at most ${formatDuration(MAX_TOKEN_TTL_MS)}`);
  const home = loggedInHome();
  process.stdout.write(
    `${createToken({ cert: home.read('tlsCertificate'), key: home.read('tlsKey') }, Date.now() + flags.ttl)}\n`,
  );
}

export function register(program: Command): void {
  const auth = program
    .command('auth')
    .description('Authorities and certificates')
    .addHelpText('after', examples('auth status'));
  auth
    .command('export')
    .description('Print what a target sshd (ssh-target), a target Postgres (db-client) or a client (tls) must trust')
    .addOption(typeOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('auth export --type ssh-target --data-dir ./data > chaperone_ca.pub'))
    .action(async (flags: { type: AuthorityType; dataDir?: string }) => {
      process.stdout.write((await connect(flags).get<{ text: string }>(`/v1/authorities/${flags.type}`)).text);
    });
  auth
    .command('sign')
    .description('Write a ready CHAPERONE_HOME for a user, with no passkey; it needs --data-dir')
    .requiredOption('--user <name>', 'whose it is')
    .requiredOption('--out <dir>', 'where to write it')
    .option('--ttl <duration>', 'how long it lasts, within max_session_ttl (default: 12h)', durationArgument)
    .option(
      '--source-ip <ip>',
      'the only address that it works from',
      parsedBy((ip) => (isIP(ip) ? ip : undefined), 'Give an IP address.'),
    )
    .addOption(dataDirOption())
    .addHelpText('after', examples('auth sign --user alice --out ./alice --ttl 1h --data-dir ./data'))
    .action(sign);
  auth
    .command('status')
    .description('Show the CA pin, and each authority with its rotation phase')
    .addOption(formatOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('auth status --data-dir ./data'))
    .action(status);
  auth
    .command('rotate')
    .description("Replace an authority's key in phases: init, switch, finish; rollback goes one back")
    .addOption(typeOption())
    .addOption(new Option('--phase <phase>', 'the step to take').choices(ROTATION_STEPS).makeOptionMandatory())
    .addOption(dataDirOption())
    .addHelpText('after', examples('auth rotate --type ssh-target --phase init'))
    .action(rotate);
  auth
    .command('refresh')
    .description('Take up rotated authorities without logging in again; the login lasts no longer')
    .addHelpText('after', examples('auth refresh'))
    .action(async () => {
      saveLogin(loggedInHome().folder, await connect().post<Login>('/v1/certificates/refresh'));
      process.stdout.write('Refreshed. Run "chaperone db login" again for any database that you use.\n');
    });
  auth
    .command('token')
    .description('Print a bearer token for the HTTP API, as the logged-in user')
    .addOption(
      new Option('--ttl <duration>', 'how long it lasts, up to 1h')
        .argParser(durationArgument)
        .default(10 * MINUTE, '10m'),
    )
    .addHelpText('after', examples('auth token --ttl 5m'))
    .action(printToken);
}
