import fc from 'fast-check';
import { expect, it } from 'vitest';
import {
  negotiation,
  parseStartup,
  parseUntyped,
  SSL_CODE,
  startupMessage,
  untyped,
} from '../../../proxy/postgres/startup.js';
import { Refusal } from '../../../session/refusal.js';
import { startup } from '../../support/pg-wire.js';
import { mutated, property } from '../../support/properties.js';

const SAMPLE = startup(['user', 'zoë', 'database', 'shop', 'options', '-c a=b', 'replication', 'off', '_pq_.x', '1']);

it('waits for the whole message, wherever it is cut', () => {
  for (let cut = 0; cut < SAMPLE.length; cut++) expect(parseUntyped(SAMPLE.subarray(0, cut))).toBeUndefined();
  expect(parseUntyped(Buffer.concat([SAMPLE, Buffer.of(1)]))).toEqual({ value: SAMPLE, length: SAMPLE.length });
});

it('passes on only the settings, and negotiates only when it must', () => {
  expect(parseStartup(SAMPLE)).toEqual({
    minor: 0,
    user: 'zoë',
    database: 'shop',
    settings: new Map([['options', '-c a=b']]),
    extensions: ['_pq_.x'],
  });
  expect(negotiation(parseStartup(startup(['user', 'a'], (3 << 16) + 2)))).toHaveLength(0);
});

it.each([
  ['a repeated database', startup(['user', 'a', 'database', 'b', 'database', 'c']), 'repeats'],
  ['names after the end', startup(['user', 'a', '', '', 'user', 'b']), 'after its end'],
  ['replication by any true word', startup(['user', 'a', 'replication', 'Y']), 'Replication'],
  ['64 bytes in 32 letters', startup(['user', 'é'.repeat(32)]), 'longer than 63'],
  ['a name that is not UTF-8', untyped(3 << 16, Buffer.from('user\0\xff\0\0', 'latin1')), 'UTF-8'],
  ['no user', startup(['database', 'a']), 'no user'],
  ['protocol 2', startup(['user', 'a'], 2 << 16), 'not supported'],
  ['TLS inside TLS', untyped(SSL_CODE), 'twice'],
])('refuses %s', (_what, bytes, why) => {
  expect(() => parseStartup(bytes)).toThrow(why);
});

it('tells the server just what it understood itself, or refuses', () => {
  property(
    fc.property(mutated([SAMPLE]), (bytes) => {
      let first;
      try {
        const whole = parseUntyped(bytes);
        first = whole && parseStartup(whole.value);
      } catch (error) {
        expect(error).toBeInstanceOf(Refusal);
      }
      if (!first) return;
      const { user, database, settings } = first;
      expect(parseStartup(startupMessage(user, database, settings))).toMatchObject({ user, database, settings });
    }),
    2000,
  );
});
