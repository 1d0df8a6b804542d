import type { Command } from 'commander';
import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { Login } from '../api/schemas/login.js';
import type { Me, StartedLogin } from '../api/schemas/sign-in.js';
import { formatDuration, MINUTE } from '../resources/duration.js';
import { listArgument, parsedBy } from './arguments.js';
import { type Client, userClient } from './client.js';
import { anonymousClient, type FirstContact, sameProxy } from './first-contact.js';
import { findHome, type Home, homeFolder, loggedInHome } from './home.js';
import { openBrowser } from './open-browser.js';
import { examples, type Format, formatOption } from './options.js';
import { printValue, table } from './output.js';
import { forgetLogin, generateClientKeys, publicKeysOf, saveLogin } from './save-login.js';

/** Rides out the restart of an instance while the person is in the browser. */
const MOST_FAILURES_IN_A_ROW = 60;
const RETRY_MS = 1000;

interface LoginOptions {
  proxy?: string;
  caPin?: string;
  requestId?: string[];
  requestReason?: string;
  browser: boolean;
}

const pin = parsedBy(
  (written) => /^(?:sha256:)?([0-9a-f]{64})$/.exec(written.trim().toLowerCase())?.[1]?.replace(/^/, 'sha256:'),
  'A pin is sha256: and 64 hex digits, as "chaperone auth status" prints it.',
);

/** `--proxy` writes the home again, so one that is damaged is no obstacle. */
function earlierHome(): Home | undefined {
  try {
    const home = findHome();
    home?.read('tlsAuthorities');
    return home;
  } catch (error) {
    if (error instanceof Refusal && error.code === 'home_damaged') return undefined;
    throw error;
  }
}

function contactFor({ proxy, caPin }: LoginOptions, command: Command): FirstContact {
  const home = earlierHome();
  const known = home && { proxy: home.profile.proxy, ca: home.read('tlsAuthorities') };
  const address = proxy ?? known?.proxy;
  if (address === undefined) command.error('error: the first login needs --proxy HOST:PORT');
  return { proxy: address, caPin, known };
}

async function confirmation(client: Client, { id, secret }: StartedLogin): Promise<Login> {
  for (let failures = 0; ; ) {
    try {
      const { login } = await client.post<{ login?: Login }>(`/v1/logins/${encodeURIComponent(id)}/collect`, {
        secret,
      });
      if (login) return login;
      failures = 0;
    } catch (error) {
      const passing = error instanceof Refusal && error.kind === 'unavailable';
      if (!passing || ++failures > MOST_FAILURES_IN_A_ROW) throw error;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

async function logInThroughBrowser(contact: FirstContact, browser: boolean): Promise<void> {
  const client = await anonymousClient(contact);
  const keys = generateClientKeys();
  const started = await client.post<StartedLogin>('/v1/logins', { keys: publicKeysOf(keys) });
  process.stderr.write(
    `Open this link in a browser, on any machine:\n\n  ${printable(started.link)}\n\n` +
      `Confirm there only if it shows this code: ${printable(started.code)}\n\n`,
  );
  if (browser) openBrowser(started.link);
  saveLogin(homeFolder(), await confirmation(client, started), keys);
}

function isLoggedIn({ proxy }: LoginOptions): boolean {
  const profile = earlierHome()?.profile;
  return (
    profile !== undefined && profile.expires > Date.now() && (proxy === undefined || sameProxy(proxy, profile.proxy))
  );
}

async function login(options: LoginOptions, command: Command): Promise<void> {
  const { requestId: ids } = options;
  if (!ids || !isLoggedIn(options)) await logInThroughBrowser(contactFor(options, command), options.browser);
  const { assumeRequests, requestAtLogin } = await import('./request-access.js');
  await (ids ? assumeRequests(ids) : requestAtLogin(options.requestReason));
  await status({ format: 'text' });
}

function until(time: string): string {
  const left = Date.parse(time) - Date.now();
  return `${time} (${formatDuration(left < MINUTE ? left - (left % 1000) : Math.round(left / MINUTE) * MINUTE)} left)`;
}

/** Roles are not in the certificate, and only the proxy knows whether it was revoked or locked. */
async function askProxy(home: Home): Promise<Me | undefined> {
  try {
    return await userClient(home).get<Me>('/v1/me');
  } catch (error) {
    if (!(error instanceof Refusal && error.kind === 'unavailable')) throw error;
    process.stderr.write(`warning: ${printable(error.message)} This is what the certificate says.\n`);
    return undefined;
  }
}

async function status({ format }: { format: Format }): Promise<void> {
  const home = loggedInHome();
  const { user, cluster, proxy, webOrigin: web } = home.profile;
  const { roles, requests, expires = new Date(home.profile.expires).toISOString() } = (await askProxy(home)) ?? {};
  if (format !== 'text') return printValue({ user, cluster, proxy, web, roles, requests, expires }, format);
  const assumed = (requests ?? []).map((each) => [
    'Assumed:',
    `${each.roles.join(', ')} by request ${each.id}, until ${until(each.expires)}`,
  ]);
  process.stdout.write(
    table([
      ['Logged in as:', user],
      ['Cluster:', `${cluster} (${proxy})`],
      ['Roles:', roles ? roles.join(', ') || 'none' : 'unknown'],
      ...assumed,
      ['Valid until:', until(expires)],
    ]),
  );
}

function logout(): void {
  const home = findHome();
  if (home) forgetLogin(home);
  process.stdout.write(
    home?.profile.expires ? `Logged ${printable(home.profile.user)} out.\n` : 'You were not logged in.\n',
  );
}

export function register(program: Command): void {
  program
    .command('login')
    .description('Get short-lived certificates, by confirming a code in the browser')
    .option('--proxy <address>', 'the proxy, as HOST:PORT (default: that of the last login)')
    .option('--ca-pin <pin>', "trust the cluster's own authority, by the hash of its key", pin)
    .option(
      '--request-id <id>',
      'assume an approved access request; while logged in, this needs no browser',
      listArgument,
    )
    .option('--request-reason <text>', 'the reason, when your roles make an access request at each login')
    .option('--no-browser', 'only print the link')
    .addHelpText('after', examples('login --proxy access.example.com:443', 'login --request-id ID'))
    .action(login);
  program
    .command('logout')
    .description('Remove your keys and certificates from this machine')
    .addHelpText('after', examples('logout'))
    .action(logout);
  program
    .command('status')
    .description('Show who you are logged in as, with which roles, and until when')
    .addOption(formatOption())
    .addHelpText('after', examples('status --format json'))
    .action(status);
}
