/** The paths at which the web app takes an identity provider's answer. The second is Teleport's. */
export const SSO_CALLBACK_PATHS: readonly string[] = ['/sso/callback', '/v1/webapi/oidc/callback'];
