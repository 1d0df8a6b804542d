import type { Configuration } from 'openid-client';
import { z } from 'zod';
import type { Clock } from '../../session/clock.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import { SSO_CALLBACK, TELEPORT_SSO_CALLBACK } from '../api/schemas/sso.js';
import { parseDuration } from '../resources/duration.js';
import type { OidcResource } from '../resources/kinds/oidc.js';
import type { Store } from '../store/store.js';
import type { Claims } from './oidc-claims.js';
import { digestOf, newSecret, records } from './records.js';

/** Time for a password, a second factor and a consent screen at the provider. */
export const FLOW_LIFE_MS = 10 * 60_000;
/** Strangers can start a sign-in, and must not be able to make us hammer the provider. */
const DISCOVERY_LIFE_MS = 5 * 60_000;
const FAILED_DISCOVERY_LIFE_MS = 2000;
const PROVIDER_TIMEOUT_S = 8;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

const flowSchema = z.object({
  connector: z.string(),
  issuer: z.string(),
  /** The digest of a cookie, so that a callback works only in the browser that set out. */
  browser: z.string(),
  nonce: z.string(),
  verifier: z.string(),
  next: z.string(),
});
export type Flow = z.infer<typeof flowSchema>;

/** The authorisation code flow, with PKCE, state and nonce. */
export interface Oidc {
  /** Gives the provider's address to send the browser to. */
  start(connector: OidcResource, browser: string, next: string): Promise<string>;
  /** Uses up the flow that the callback's `state` names. */
  resume(callback: URLSearchParams, browser: string): Promise<Flow>;
  /** Exchanges the code, and gives the verified claims. `subject` names the person for good, whatever their name. */
  finish(connector: OidcResource, flow: Flow, callback: URL): Promise<{ subject: string; claims: Claims }>;
}

function misconfigured(message: string, cause?: unknown): Refusal {
  const hint = 'An administrator must check the oidc resource.';
  return new Refusal('unavailable', 'sso_misconfigured', message, { hint, cause });
}

/** The library nests the precise reason. Only messages are taken: the other fields of its errors hold tokens. */
function reasonOf(error: unknown): string {
  const { error: code, cause } = error as { error?: unknown; cause?: unknown };
  const own = typeof code === 'string' ? `${messageOf(error)}: ${code.slice(0, 100)}` : messageOf(error);
  return cause instanceof Error ? `${own}: ${reasonOf(cause)}` : own;
}

async function discover({ spec }: OidcResource): Promise<Configuration> {
  const client = await import('openid-client');
  const issuer = new URL(spec.issuer_url);
  const plain = issuer.protocol === 'http:';
  if (plain && !LOOPBACK.test(issuer.hostname)) throw misconfigured("The identity provider's address is not HTTPS.");
  const secret = spec.client_secret;
  // Providers disagree on how a secret is escaped in the Basic scheme, so by default the body is used where offered.
  const authenticate: ReturnType<typeof client.None> = (server, ...rest) => {
    const method = spec.token_endpoint_auth_method;
    const inBody = (method ? [method] : server.token_endpoint_auth_methods_supported)?.includes('client_secret_post');
    if (!secret) return client.None()(server, ...rest);
    return (inBody ? client.ClientSecretPost : client.ClientSecretBasic)(secret)(server, ...rest);
  };
  const execute = [client.enableNonRepudiationChecks, ...(plain ? [client.allowInsecureRequests] : [])];
  try {
    const options = { execute, timeout: PROVIDER_TIMEOUT_S };
    const provider = await client.discovery(issuer, spec.client_id, {}, authenticate, options);
    // The library lets this pass for a URL with /.well-known/ in it, and for Entra ID's address for all tenants.
    const named = provider.serverMetadata().issuer;
    if (new URL(named).href !== issuer.href) throw new Error(`it says that its issuer is ${named.slice(0, 300)}`);
    return provider;
  } catch (error) {
    throw misconfigured(
      'The identity provider does not answer, or is not the one that is configured.',
      reasonOf(error),
    );
  }
}

const ownUri = ({ metadata }: OidcResource, origin: string): string =>
  `${origin}${SSO_CALLBACK}/${encodeURIComponent(metadata.name)}`;

function usableUri(connector: OidcResource, origin: string): string | undefined {
  const served = [origin + SSO_CALLBACK, origin + TELEPORT_SSO_CALLBACK, ownUri(connector, origin)];
  const wanted = connector.spec.redirect_url?.length ? connector.spec.redirect_url : served;
  return wanted.map((url) => new URL(url).href).find((url) => served.includes(url));
}

function redirectUri(connector: OidcResource, origin: string): string {
  const found = usableUri(connector, origin);
  if (found === undefined) throw misconfigured(`The connector's redirect_url is not ${origin}${SSO_CALLBACK}.`);
  return found;
}

function maxAgeOf({ spec }: OidcResource): number | undefined {
  return spec.max_age === undefined ? undefined : Math.floor((parseDuration(spec.max_age) ?? 0) / 1000);
}

function requestedOf(connector: OidcResource): Record<string, string> {
  const { scope = [], prompt, acr_values } = connector.spec;
  const maxAge = maxAgeOf(connector);
  return {
    scope: [...new Set(['openid', 'email', ...scope])].join(' '),
    // As in Teleport, `none` sends no prompt. Sent as it is, it would forbid the provider to show its login page.
    ...(prompt && prompt !== 'none' ? { prompt } : {}),
    ...(acr_values ? { acr_values } : {}),
    ...(maxAge === undefined ? {} : { max_age: String(maxAge) }),
  };
}

function rejected(cause: string): Refusal {
  return new Refusal('denied', 'sso_rejected', "The identity provider's answer could not be verified.", {
    hint: 'Try again. If it goes on, an administrator will find the cause in the audit log.',
    cause,
  });
}

function refusalByProvider(callback: URLSearchParams): Refusal {
  const said = [callback.get('error'), callback.get('error_description')].filter(Boolean).join(': ');
  return new Refusal('denied', 'sso_declined', `The identity provider did not sign you in (${said.slice(0, 300)}).`);
}

/** The ID token wins, but `email_verified` speaks only for the address that came with it. */
function merged(signed: Claims, more: Claims): Claims {
  const confirmsAnother = !('email_verified' in signed) && 'email' in more;
  return { ...more, ...signed, ...(confirmsAnother && { email: more.email }) };
}

export function createOidc(store: Store, clock: Clock, origin: string, connectors: () => Iterable<OidcResource>): Oidc {
  const flows = records(store, 'sso-flows', flowSchema);
  // Keyed by the resource itself, which the directory replaces when it changes.
  const discovered = new WeakMap<OidcResource, { until: number; provider: Promise<Configuration> }>();

  function providerOf(connector: OidcResource): Promise<Configuration> {
    const known = discovered.get(connector);
    if (known && known.until > clock.now()) return known.provider;
    const entry = { until: clock.now() + DISCOVERY_LIFE_MS, provider: discover(connector) };
    entry.provider.catch(() => {
      entry.until = clock.now() + FAILED_DISCOVERY_LIFE_MS;
    });
    discovered.set(connector, entry);
    return entry.provider;
  }

  /**
   * RFC 9700, 4.4: one provider can send a person on to another, and would then be handed that one's code. So an answer
   * must name its issuer, which the library compares, or come to an address that no other issuer answers to.
   */
  function requireKnownSender(connector: OidcResource, callback: URL): void {
    const uri = redirectUri(connector, origin);
    if (callback.origin + callback.pathname !== uri) throw rejected("it did not come to the connector's redirect_url");
    if (callback.searchParams.get('iss')) return;
    for (const other of connectors()) {
      if (other.spec.issuer_url === connector.spec.issuer_url || usableUri(other, origin) !== uri) continue;
      throw misconfigured(
        `This identity provider does not name itself in its answers, so its redirect_url must be ${ownUri(connector, origin)}.`,
      );
    }
  }

  return {
    async start(connector, browser, next) {
      const client = await import('openid-client');
      const [state, nonce, verifier] = [newSecret(), newSecret(), newSecret()];
      const url = client.buildAuthorizationUrl(await providerOf(connector), {
        ...requestedOf(connector),
        redirect_uri: redirectUri(connector, origin),
        code_challenge: await client.calculatePKCECodeChallenge(verifier),
        code_challenge_method: 'S256',
        state,
        nonce,
      });
      const names = { connector: connector.metadata.name, issuer: connector.spec.issuer_url };
      const flow = { ...names, browser: digestOf(browser), nonce, verifier, next };
      await flows.put(digestOf(state), flow, clock.now() + FLOW_LIFE_MS);
      return url.href;
    },

    async resume(callback, browser) {
      const flow = await flows.take(digestOf(callback.get('state') ?? ''));
      if (flow?.browser === digestOf(browser)) return flow;
      throw new Refusal('denied', 'sso_wrong_state', 'This sign-in has expired, or was not started in this browser.', {
        hint: 'Start again from the sign-in page.',
      });
    },

    async finish(connector, flow, callback) {
      if (flow.issuer !== connector.spec.issuer_url) throw rejected('the connector was changed during the sign-in');
      requireKnownSender(connector, callback);
      const client = await import('openid-client');
      const provider = await providerOf(connector);
      try {
        const tokens = await client.authorizationCodeGrant(provider, callback, {
          pkceCodeVerifier: flow.verifier,
          // `resume` has found the flow by this value.
          expectedState: callback.searchParams.get('state') ?? '',
          expectedNonce: flow.nonce,
          idTokenExpected: true,
          maxAge: maxAgeOf(connector),
        });
        const signed = tokens.claims();
        if (!signed) throw new Error('there is no ID token');
        const levels = connector.spec.acr_values?.split(' ').filter(Boolean) ?? [];
        if (levels.length > 0 && !levels.includes(String(signed.acr))) throw new Error('"acr" is none of acr_values');
        const hasMore = provider.serverMetadata().userinfo_endpoint !== undefined;
        const more = hasMore ? await client.fetchUserInfo(provider, tokens.access_token, signed.sub) : {};
        return { subject: `${signed.iss} ${signed.sub}`, claims: merged(signed, more) };
      } catch (error) {
        if (error instanceof client.AuthorizationResponseError) throw refusalByProvider(callback.searchParams);
        throw rejected(reasonOf(error));
      }
    },
  };
}
