export const SSO_CALLBACK = '/sso/callback';
export const TELEPORT_SSO_CALLBACK = '/v1/webapi/oidc/callback';

/** Where the web app takes an identity provider's answer. `*` is the name of a connector. */
export const SSO_CALLBACK_PATHS: readonly string[] = [SSO_CALLBACK, `${SSO_CALLBACK}/*`, TELEPORT_SSO_CALLBACK];
