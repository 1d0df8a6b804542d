import { createHash, createHmac, pbkdf2, randomBytes } from 'node:crypto';
import { promisify } from 'node:util';

export const SCRAM = 'SCRAM-SHA-256';

const ITERATIONS = 4096;
/** A server chooses the count, and must not be able to occupy a thread with it. */
const MAX_ITERATIONS = 1_000_000;

const hmac = (key: Buffer, text: string): Buffer => createHmac('sha256', key).update(text).digest();

/** Our passwords are ASCII, so they need no normalisation. */
async function keysOf(
  password: string,
  salt: Buffer,
  count: number,
): Promise<Record<'client' | 'stored' | 'server', Buffer>> {
  const salted = await promisify(pbkdf2)(password, salt, count, 32, 'sha256');
  const client = hmac(salted, 'Client Key');
  return { client, stored: createHash('sha256').update(client).digest(), server: hmac(salted, 'Server Key') };
}

/** What `ALTER ROLE … PASSWORD` takes in place of the password, which so stays out of the server's log. */
export async function scramVerifier(password: string): Promise<string> {
  const salt = randomBytes(16);
  const { stored, server } = await keysOf(password, salt, ITERATIONS);
  return `${SCRAM}$${ITERATIONS}:${salt.toString('base64')}$${stored.toString('base64')}:${server.toString('base64')}`;
}

/** The client's side of RFC 5802. `ask` sends one message and gives the server's answer. */
export async function scramLogin(password: string, ask: (text: string) => Promise<string>): Promise<void> {
  const nonce = randomBytes(18).toString('base64');
  const first = `n=,r=${nonce}`;
  const challenge = await ask(`n,,${first}`);
  const [, joint = '', salt = '', count = ''] = /^r=([^,]+),s=([^,]+),i=(\d+)/.exec(challenge) ?? [];
  if (!joint.startsWith(nonce) || Number(count) > MAX_ITERATIONS) throw new Error('the SCRAM challenge is not valid');
  const keys = await keysOf(password, Buffer.from(salt, 'base64'), Number(count));
  const final = `c=biws,r=${joint}`;
  const transcript = `${first},${challenge},${final}`;
  const proof = hmac(keys.stored, transcript).map((byte, at) => byte ^ (keys.client[at] as number));
  const verdict = await ask(`${final},p=${Buffer.from(proof).toString('base64')}`);
  if (verdict.split(',')[0] !== `v=${hmac(keys.server, transcript).toString('base64')}`)
    throw new Error('the server does not know the password');
}
