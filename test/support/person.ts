import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { json } from 'node:stream/consumers';
import { type Departures, softwareAuthenticator } from './authenticator.js';
import { type Cluster, type User, userAt } from './cluster.js';
import { temporaryFolder, until } from './processes.js';

export type Person = Awaited<ReturnType<typeof enrol>>;

/** The API as a browser calls it, with cookies and an Origin header. A refusal rejects with the server's error. */
export async function visitorOf(cluster: Cluster, cookies = new Map<string, string>()) {
  const ca = await cluster.exported('tls');
  const setCookies: string[] = [];

  async function call(method: string, path: string, body?: unknown, extra: Record<string, string> = {}) {
    const cookie = [...cookies].map(([name, value]) => `${name}=${value}`).join('; ');
    const content = body === undefined ? {} : { 'content-type': 'application/json' };
    const headers = { origin: cluster.origin, cookie, ...content, ...extra };
    const target = { host: '127.0.0.1', servername: 'localhost', port: cluster.port, agent: false, ca };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request({ ...target, method, path, headers }, resolve)
        .on('error', reject)
        .end(body === undefined ? undefined : JSON.stringify(body));
    });
    for (const line of response.headers['set-cookie'] ?? []) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)!;
      cookies.set(name!, value!);
      setCookies.push(line);
    }
    const answer = JSON.parse(JSON.stringify(await json(response)));
    if (response.statusCode! < 300) return answer;
    throw Object.assign(new Error(answer.error.message), answer.error, { status: response.statusCode });
  }

  return {
    cookies,
    setCookies,
    get: (path: string) => call('GET', path),
    post: (path: string, body: unknown = {}, headers?: Record<string, string>) => call('POST', path, body, headers),
    /** The signed-in user's name. */
    whoAmI: async (): Promise<string | undefined> => (await call('GET', '/v1/welcome')).me?.user,
  };
}

export async function invitationFor(cluster: Cluster, user: string): Promise<string> {
  return (await cluster.api.post<{ link: string }>(`/v1/users/${encodeURIComponent(user)}/invite`)).link;
}

/** Registers a software passkey for an existing user, through an invitation. Their certificates stay good. */
export async function enrol(cluster: Cluster, user: string, link?: string) {
  const token = new URL(link ?? (await invitationFor(cluster, user))).hash.slice(1);
  const passkey = softwareAuthenticator(cluster.origin);
  const browser = await visitorOf(cluster);
  const options = await browser.post('/v1/invitation/challenge', { token });
  await browser.post('/v1/invitation/accept', { token, response: passkey.create(options) });

  return {
    name: user,
    passkey,
    /** Signed in. */
    browser,
    /** Answers a challenge, such as a presence check's. */
    assert: passkey.assert,
    /** Signs another browser in. */
    async signIn(at: Cluster = cluster, how?: Departures) {
      const other = await visitorOf(at);
      await other.post('/v1/sign-in', { response: passkey.assert(await other.post('/v1/sign-in/challenge'), how) });
      return other;
    },
    /** Approves the connection that printed `link`, through this instance or another. */
    async approveMfa(mfaLink: string, at: Cluster = cluster) {
      const page = await visitorOf(at);
      const path = `/v1${new URL(mfaLink).pathname}`;
      await page.post(`${path}/approve`, { response: passkey.assert(await page.post(`${path}/challenge`)) });
    },
  };
}

/** The flags of a first `chaperone login`. */
export async function contactFlags(cluster: Cluster): Promise<string[]> {
  const { ca_pin } = await cluster.api.get<{ ca_pin: string }>('/v1/welcome');
  return ['--proxy', `localhost:${cluster.port}`, '--ca-pin', ca_pin];
}

/** Runs `chaperone login` up to the point where it waits for the browser. */
export async function startLogin(cluster: Cluster, options: { flags?: string[]; home?: User; browser?: string } = {}) {
  const { flags = await contactFlags(cluster), home = userAt(temporaryFolder(), ''), browser = 'none' } = options;
  const running = home.start(['login', ...flags], { env: { BROWSER: browser } });
  const [, link, code] = await until(running.stderr, () => /(https:\S+).*code: (\S+)\n/s.exec(running.stderr()));
  return { home, running, link: link!, code: code!, path: `/v1/logins/${link!.split('/').at(-1)}` };
}
