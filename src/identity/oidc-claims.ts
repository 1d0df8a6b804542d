import { Refusal } from '../../session/refusal.js';

export type Claims = Readonly<Record<string, unknown>>;

/** These describe the token, not the person, and most of them change at every sign-in. */
const PROTOCOL_CLAIMS: ReadonlySet<string> = new Set(
  'aud azp exp iat nbf jti nonce sid auth_time at_hash c_hash s_hash'.split(' '),
);

/** Traits are read at every connection. This holds about 5,000 group names. */
const MOST_TRAIT_CHARACTERS = 256 * 1024;

const claim = (claims: Claims, name: string): unknown => (Object.hasOwn(claims, name) ? claims[name] : undefined);

function textsIn(value: unknown): string[] {
  const values: unknown[] = Array.isArray(value) ? value : [value];
  return values.filter((each) => ['string', 'number', 'boolean'].includes(typeof each)).map(String);
}

/** Each claim that is a text, a number, a truth value or a list of them. */
export function traitsFrom(claims: Claims): Record<string, string[]> {
  const traits = Object.entries(claims)
    .filter(([name]) => !PROTOCOL_CLAIMS.has(name))
    .map(([name, value]): [string, string[]] => [name, textsIn(value)])
    .filter(([, values]) => values.length > 0);
  if (JSON.stringify(traits).length > MOST_TRAIT_CHARACTERS) {
    throw new Refusal('limit', 'sso_claims_too_large', 'Your identity provider sent more than 256 KiB of claims.', {
      hint: 'An administrator can filter the groups that it sends.',
    });
  }
  return Object.fromEntries(traits);
}

export function userNameFrom(claims: Claims, nameClaim: string, allowUnverifiedEmail: boolean): string {
  const verified = claim(claims, 'email_verified');
  if (verified !== undefined && String(verified) !== 'true' && !allowUnverifiedEmail) {
    throw new Refusal(
      'denied',
      'sso_email_unverified',
      'Your identity provider has not verified your e-mail address.',
      {
        hint: 'Verify it there, then sign in again.',
      },
    );
  }
  const name = claim(claims, nameClaim);
  if (typeof name === 'string' && name !== '') return name;
  throw new Refusal('denied', 'sso_no_name', `Your identity provider sent no "${nameClaim}" claim to name you by.`, {
    hint: "An administrator can add the scope that carries it, or set the connector's username_claim.",
  });
}
