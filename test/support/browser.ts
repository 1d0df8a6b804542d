import { createHash, X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { connect } from 'node:tls';
import { type BrowserContextOptions, chromium } from 'playwright-core';
import type { Cluster } from './cluster.js';
import { invitationFor } from './person.js';

export type Chromium = Awaited<ReturnType<typeof startChromium>>;
export type Tab = Awaited<ReturnType<Chromium['open']>>;

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP proxy.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
];

function findChromium(): string {
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const candidates = names.flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((dir) => join(dir, name)));
  const found = process.env.CHROMIUM ?? candidates.find((path) => existsSync(path));
  if (!found) throw new Error('Chromium is not on PATH. Install it, or name it in CHROMIUM.');
  return found;
}

/** The hash of the key that the proxy shows to browsers. */
function servedKey(port: number, ca: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const socket = connect({ host: '127.0.0.1', servername: 'localhost', port, ca }, () => {
      const key = new X509Certificate(socket.getPeerCertificate().raw).publicKey.export({
        type: 'spki',
        format: 'der',
      });
      socket.destroy();
      resolve(createHash('sha256').update(key).digest('base64'));
    }).on('error', reject);
  });
}

/** The system's Chromium, which trusts this cluster's certificate and no other private one. */
export async function startChromium(cluster: Cluster, { trusted = true } = {}) {
  const key = trusted && (await servedKey(cluster.port, await cluster.exported('tls')));
  const args = key ? [...QUIET, `--ignore-certificate-errors-spki-list=${key}`] : QUIET;
  const browser = await chromium.launch({ executablePath: findChromium(), args });
  const complaints: string[] = [];

  /** A browser profile of its own, with a virtual authenticator. */
  async function open(options: BrowserContextOptions = {}) {
    const context = await browser.newContext({
      baseURL: cluster.origin,
      viewport: { width: 1280, height: 800 },
      ...options,
    });
    context.setDefaultTimeout(20_000);
    const page = await context.newPage();
    page.on('pageerror', (error) => complaints.push(`${page.url()}: ${error.stack}`));
    page.on('console', (message) => {
      const ours = page.url().startsWith(cluster.origin);
      // The browser logs every refusal by the API, and the tests provoke those.
      const refusal = /status of \d+/.test(message.text()) && message.location().url.includes('/v1/');
      if (ours && !refusal && ['error', 'warning'].includes(message.type()))
        complaints.push(`${page.url()}: ${message.text()}`);
    });
    const devtools = await context.newCDPSession(page);
    await devtools.send('WebAuthn.enable');
    async function plugIn(transport: 'internal' | 'usb') {
      const abilities = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
      const { authenticatorId } = await devtools.send('WebAuthn.addVirtualAuthenticator', {
        options: { protocol: 'ctap2', transport, ...abilities },
      });
      return { unplug: () => devtools.send('WebAuthn.removeVirtualAuthenticator', { authenticatorId }) };
    }
    async function showPage(error: Error): Promise<never> {
      const shown = await page.locator('body').innerText();
      throw new Error(`${error.message}\n${page.url()} shows:\n${shown}\n${complaints.join('\n')}`);
    }
    return {
      page,
      devtools,
      plugIn,
      authenticator: await plugIn('internal'),
      click: (name: string) => page.getByRole('button', { name, exact: true }).click().catch(showPage),
      follow: (name: string | RegExp) => page.getByRole('link', { name }).first().click().catch(showPage),
      /** Waits until the text is on the page. */
      sees: (text: string | RegExp) => page.getByText(text).first().waitFor().catch(showPage),
      /** Opens an empty page of another origin on the same host. No server is behind it. */
      async goElsewhere() {
        const elsewhere = `https://localhost:${cluster.port - 1}/`;
        await page.route(`${elsewhere}**`, (route) =>
          route.fulfill({ contentType: 'text/html', body: '<title>Elsewhere</title>' }),
        );
        await page.goto(elsewhere);
      },
      /** What the page's terminal shows. */
      screen: async () => (await page.locator('.xterm-rows').innerText()).replaceAll('\u00a0', ' '),
    };
  }

  return {
    open,
    /** Script errors and violations of the content security policy, from every page so far. */
    complaints,
    /** A tab in which an existing user has accepted an invitation, and is signed in. */
    async enrol(user: string, options?: BrowserContextOptions) {
      const tab = await open(options);
      await tab.page.goto(await invitationFor(cluster, user));
      await tab.click('Create a passkey');
      await tab.page.getByRole('navigation').waitFor();
      return tab;
    },
    stop: () => browser.close(),
  };
}
