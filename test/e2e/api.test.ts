import { generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { generateClientKeys, publicKeysOf } from '../../src/cli/save-login.js';
import { createToken } from '../../src/identity/bearer-token.js';
import { createAuthority, issueCertificate } from '../../src/identity/x509.js';
import { type Cluster, startCluster, type User } from '../support/cluster.js';
import { outputOf, ROOT } from '../support/processes.js';
import { https } from '../support/wire.js';

let cluster: Cluster;
let ca: string;
let alice: User;

const person = (name: string, roles: string[]) => ({
  kind: 'user',
  version: 'v2',
  metadata: { name },
  spec: { roles },
});
const holder = ({ home }: User) => ({
  cert: readFileSync(join(home, 'tls.crt'), 'utf8'),
  key: readFileSync(join(home, 'tls.key'), 'utf8'),
});
const inAMinute = () => Date.now() + 60_000;

async function call(token: string | undefined, path = '/v1/authorities', options = {}) {
  const headers = { ...(token && { authorization: `Bearer ${token}` }), ...options.headers };
  const { status, body } = await https(cluster.port, path, { ca, ...options, headers });
  return [status, JSON.parse(body).error?.code];
}

beforeAll(async () => {
  cluster = await startCluster({ config: { x_forwarded_for: { trusted_networks: '127.0.0.9' } } });
  ca = await cluster.exported('tls');
  const pinned = {
    kind: 'role',
    version: 'v8',
    metadata: { name: 'pinned' },
    spec: { options: { pin_source_ip: true } },
  };
  await cluster.create(pinned, person('alice', ['editor']), person('pia', ['pinned']), person('gone', ['access']));
  alice = await cluster.signIn('alice');
});
afterAll(() => cluster.stop());

test('the token that "auth token" prints opens the API, and nothing less does', async () => {
  expect(await call((await outputOf(alice.run(['auth', 'token']))).trim())).toEqual([200, undefined]);
  const otherKey = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({
    type: 'pkcs8',
    format: 'pem',
  });
  const stranger = await issueCertificate(await createAuthority('x', Date.now()), {
    commonName: 'alice',
    usage: 'client',
    now: Date.now(),
    expires: inAMinute(),
  });
  expect(await call(undefined)).toEqual([401, 'not_logged_in']);
  expect(await call('chap1.x.1.x')).toEqual([401, 'token_invalid']);
  expect(await call(createToken({ ...holder(alice), key: otherKey }, inAMinute()))).toEqual([401, 'token_invalid']);
  expect(await call(createToken(holder(alice), inAMinute()).replace(/\.\d+\./, `.${inAMinute() + 5000}.`))).toEqual([
    401,
    'token_invalid',
  ]);
  expect(await call(createToken(stranger, inAMinute()))).toEqual([401, 'certificate_untrusted']);
  expect(await call(createToken(holder(alice), Date.now() - 1))).toEqual([401, 'token_expired']);
  expect(await call(createToken(holder(alice), Date.now() + 86_400_000))).toEqual([401, 'token_expired']);
});

test('not even an editor can sign certificates for someone', async () => {
  const before = await cluster.events({ event: 'cert.create' });
  await expect(
    alice.api().post('/v1/certificates', { user: 'pia', keys: publicKeysOf(generateClientKeys()) }),
  ).rejects.toMatchObject({ code: 'local_admin_only' });
  expect(await cluster.events({ event: 'cert.create' })).toEqual(before);
});

test('a user who is removed and made again does not inherit the old certificate', async () => {
  const token = createToken(holder(await cluster.signIn('gone')), inAMinute());
  await cluster.api.delete('/v1/resources/user/gone');
  expect(await call(token)).toEqual([401, 'unknown_user']);
  await cluster.create(person('gone', ['access']));
  expect(await call(token)).toEqual([401, 'credential_void']);
});

test('X-Forwarded-For counts only from a configured balancer, and only for the hop that it added', async () => {
  const token = createToken(holder(await cluster.signIn('pia', ['--source-ip', '192.0.2.7'])), inAMinute());
  const via = (localAddress: string, forwarded: string) =>
    call(token, undefined, { localAddress, headers: { 'x-forwarded-for': forwarded } });
  expect(await via('127.0.0.9', '198.51.100.1, 192.0.2.7')).toEqual([200, undefined]);
  expect(await via('127.0.0.9', '192.0.2.7, 198.51.100.1')).toEqual([403, 'source_ip_mismatch']);
  expect(await via('127.0.0.1', '192.0.2.7')).toEqual([403, 'source_ip_mismatch']);
});

test("another site's page cannot post, and bad bodies get their cause", async () => {
  const post = (body: string, headers = {}) =>
    call(undefined, '/v1/agents/join', {
      method: 'POST',
      body,
      headers: { 'content-type': 'application/json', ...headers },
    });
  expect(await post('{}', { origin: 'https://elsewhere.example' })).toEqual([403, 'wrong_origin']);
  expect(await post('{}', { 'content-type': 'text/plain' })).toEqual([415, 'bad_request']);
  expect(await post('{')).toEqual([400, 'bad_request']);
  expect(await post('{"secret":1}')).toEqual([400, 'bad_request']);
  expect(await post('', { 'content-length': 10_000_000 })).toEqual([413, 'bad_request']);
});

test('a stranger is rate-limited by address, and a signed-in user at that address is not', async () => {
  const from = (localAddress: string, token?: string) => call(token, '/v1/agents', { localAddress });
  const answers = [];
  for (let count = 0; count < 125; count++) answers.push(await from('127.0.0.5'));
  expect(answers.filter(([status]) => status === 429)).toHaveLength(5);
  expect(await from('127.0.0.6')).toEqual([401, 'not_logged_in']);
  expect(await from('127.0.0.5', createToken(holder(alice), inAMinute()))).toEqual([200, undefined]);
});

test('docs/openapi.json is what the schemas give (vitest -u writes it again)', async () => {
  const document = await cluster.api.get('/v1/openapi.json');
  await expect(`${JSON.stringify(document, undefined, 1)}\n`).toMatchFileSnapshot(join(ROOT, 'docs/openapi.json'));
});
