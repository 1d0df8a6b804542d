import { expect, test } from 'vitest';
import { traitsFrom, userNameFrom } from '../../src/identity/oidc-claims.js';

test("claims about the person become traits, and the token's own do not", () => {
  const claims = {
    groups: ['a', 7, { x: 1 }],
    team: 'db',
    admin: false,
    address: { city: 'X' },
    none: null,
    nonce: 'n',
    exp: 1,
  };
  expect(traitsFrom(claims)).toEqual({ groups: ['a', '7'], team: ['db'], admin: ['false'] });
});

test('a claim named __proto__ is an ordinary trait, and one named constructor is not found by accident', () => {
  expect(Object.entries(traitsFrom(JSON.parse('{"__proto__": "x"}')))).toEqual([['__proto__', ['x']]]);
  expect(() => userNameFrom({}, 'constructor', false)).toThrow(/no "constructor" claim/);
});

test('more claims than the limit are refused', () => {
  expect(() => traitsFrom({ groups: Array(30_000).fill('a-group-name') })).toThrow(/more than 256 KiB/);
});

test.each([false, 'false'])(
  'an e-mail address whose verification is %j names nobody, unless that is allowed',
  (email_verified) => {
    const claims = { email: 'a@example.com', email_verified };
    expect(() => userNameFrom(claims, 'email', false)).toThrow(/not verified/);
    expect(userNameFrom(claims, 'email', true)).toBe('a@example.com');
  },
);
