import { generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import Provider from 'oidc-provider';

export type IdentityProvider = Awaited<ReturnType<typeof startIdentityProvider>>;

const LOGIN_PAGE = `<!doctype html><title>Provider</title><form method="post">
  <label>Account <input name="account"></label><button>Log in</button></form>`;

function resigned(token: string, claims: object, key: KeyObject): string {
  const [header, payload] = token.split('.');
  const changed = { ...JSON.parse(Buffer.from(payload!, 'base64url').toString()), ...claims };
  const signed = `${header}.${Buffer.from(JSON.stringify(changed)).toString('base64url')}`;
  return `${signed}.${sign('sha256', Buffer.from(signed), key).toString('base64url')}`;
}

/** A real OpenID provider on loopback, which insists on PKCE. Its login page takes an account's name alone. */
export async function startIdentityProvider(redirectUris: string[]) {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const issuer = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const client = { client_id: 'chaperone', client_secret: 'a-secret_with.odd+characters/' };
  const accounts = new Map<string, Record<string, unknown>>();
  let departure: { claims: object; key: KeyObject } | undefined;

  const provider = new Provider(issuer, {
    clients: [{ ...client, redirect_uris: redirectUris }],
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: ['test'] },
    claims: { email: ['email', 'email_verified'], groups: ['groups', 'unix'] },
    features: { devInteractions: { enabled: false } },
    pkce: { required: () => true },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, ...accounts.get(sub) }) }),
  });
  const secretsSentBy: string[] = [];
  provider.use(async (context, next) => {
    if (context.path === '/token') secretsSentBy.push(context.get('authorization') ? 'header' : 'body');
    await next();
    if (!departure || !context.body?.id_token) return;
    context.body.id_token = resigned(context.body.id_token, departure.claims, departure.key);
    departure = undefined;
  });

  async function interact(request, response) {
    if (request.method === 'GET') return response.setHeader('content-type', 'text/html').end(LOGIN_PAGE);
    const accountId = new URLSearchParams(await text(request)).get('account')!;
    if (!accounts.has(accountId)) return provider.interactionFinished(request, response, { error: 'access_denied' });
    const { params } = await provider.interactionDetails(request, response);
    const grant = new provider.Grant({ accountId, clientId: client.client_id });
    grant.addOIDCScope(params.scope);
    await provider.interactionFinished(request, response, {
      login: { accountId },
      consent: { grantId: await grant.save() },
    });
  }
  const serve = provider.callback();
  server.on('request', (request, response) =>
    (request.url!.startsWith('/interaction/') ? interact : serve)(request, response),
  );

  return {
    issuer,
    /** The claims of each account, by subject. */
    accounts,
    /** One entry for each exchange of a code. */
    secretsSentBy,
    /** The part of an `oidc` resource's spec that names this provider. */
    spec: { issuer_url: issuer, ...client },
    /** Changes the next ID token, and signs it again with the provider's own key or another. */
    alterNextToken(claims: object, key = privateKey) {
      departure = { claims, key };
    },
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}
