import { randomInt } from 'node:crypto';
import { z } from 'zod';
import type { Clock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import { PublicKeys } from '../api/schemas/login.js';
import type { Store } from '../store/store.js';
import { digestOf, newSecret, records } from './records.js';

/** Time to carry the link to another machine and to sign in there. */
const LOGIN_LIFE_MS = 10 * 60_000;

/** No vowels, so that no code spells a word, and nothing that looks like a digit. */
const CODE_LETTERS = 'BCDFGHJKLMNPQRSTVWXZ';

const confirmerSchema = z.object({ user: z.string(), account: z.string(), signedIn: z.number() });
export type Confirmer = z.infer<typeof confirmerSchema>;

const loginSchema = z.object({
  keys: PublicKeys,
  secret: z.string(),
  code: z.string(),
  ip: z.string(),
  started: z.number(),
  answer: z.union([confirmerSchema, z.literal('declined')]).optional(),
});
export type TerminalLogin = z.infer<typeof loginSchema>;

/** `chaperone login`: a terminal sends its public keys, a browser confirms, and the terminal collects the answer. */
export interface TerminalLogins {
  start(keys: PublicKeys, ip: string): Promise<{ id: string; secret: string; code: string }>;
  /** Refuses unless the login still waits for an answer. */
  pending(id: string): Promise<TerminalLogin>;
  answer(id: string, code: string, answer: Confirmer | 'declined'): Promise<TerminalLogin>;
  /** Waits for the answer, and gives a confirmed login once. Undefined when `signal` aborts first. */
  collect(id: string, secret: string, signal: AbortSignal): Promise<(Confirmer & { keys: PublicKeys }) | undefined>;
}

function gone(): Refusal {
  return new Refusal('not_found', 'login_expired', 'This login has expired, or was already answered.', {
    hint: 'Run "chaperone login" again.',
  });
}

export function declined(): Refusal {
  return new Refusal('denied', 'login_declined', 'The login was declined in the browser.');
}

function newCode(): string {
  const letters = Array.from({ length: 8 }, () => CODE_LETTERS[randomInt(CODE_LETTERS.length)]).join('');
  return `${letters.slice(0, 4)}-${letters.slice(4)}`;
}

function unanswered(login: TerminalLogin | undefined): TerminalLogin {
  if (!login || login.answer) throw gone();
  return login;
}

export function createTerminalLogins(store: Store, clock: Clock): TerminalLogins {
  const logins = records(store, 'logins', loginSchema);
  return {
    async start(keys, ip) {
      const [id, secret, code, started] = [newSecret(16), newSecret(), newCode(), clock.now()];
      await logins.put(digestOf(id), { keys, secret: digestOf(secret), code, ip, started }, started + LOGIN_LIFE_MS);
      return { id, secret, code };
    },

    pending: async (id) => unanswered(await logins.get(digestOf(id))),

    answer: (id, code, answer) =>
      logins.update(digestOf(id), (found) => {
        const login = unanswered(found);
        if (login.code !== code) throw new Refusal('denied', 'wrong_code', 'That is not the code of this login.');
        return { ...login, answer };
      }),

    async collect(id, secret, signal) {
      const key = digestOf(id);
      if ((await logins.get(key))?.secret !== digestOf(secret)) throw gone();
      try {
        await logins.waitFor(key, (login) => login.answer !== undefined, signal);
      } catch (error) {
        if (signal.aborted) return undefined;
        throw error;
      }
      const login = await logins.take(key);
      if (!login?.answer) throw gone();
      if (login.answer === 'declined') throw declined();
      return { ...login.answer, keys: login.keys };
    },
  };
}
