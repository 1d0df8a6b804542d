import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Etcd3 } from 'etcd3';
import { expect, onTestFinished, test, vi } from 'vitest';
import { systemClock } from '../../session/clock.js';
import { startTestEtcd } from '../support/etcd.js';
import { outputOf, run } from '../support/processes.js';
import { temporaryFolder, temporaryStore } from '../support/store.js';

async function selfSigned() {
  const [cert, key] = ['cert', 'key'].map((name) => join(temporaryFolder(), name));
  const request = 'req -x509 -newkey ed25519 -nodes -subj /CN=root -addext subjectAltName=DNS:localhost,IP:127.0.0.1';
  await outputOf(run('openssl', [...request.split(' '), '-keyout', key, '-out', cert]));
  return { cert, key };
}

test('etcd is reached over mutual TLS, with a password that opens only our prefix, also after its restart', async () => {
  const [{ cert, key }, other] = await Promise.all([selfSigned(), selfSigned()]);
  const flags = [
    `--cert-file=${cert}`,
    `--key-file=${key}`,
    `--trusted-ca-file=${cert}`,
    '--client-cert-auth',
    '--bcrypt-cost=4',
  ];
  const etcd = await startTestEtcd({ scheme: 'https', flags });
  onTestFinished(etcd.stop);
  const address = etcd.address.replace('127.0.0.1', 'localhost');
  const credentials = {
    rootCertificate: readFileSync(cert),
    certChain: readFileSync(cert),
    privateKey: readFileSync(key),
  };
  const admin = new Etcd3({ hosts: `https://${address}`, credentials });
  await (await admin.user('root').create('root')).addRole(await admin.role('root').create());
  const role = await admin.role('ours').create();
  await role.grant({ permission: 'Readwrite', range: admin.range({ prefix: '/ours/' }) });
  await (await admin.user('me').create('p@ss')).addRole(role);
  await admin.auth.authEnable();
  admin.close();

  const url = `etcds://me:p%40ss@${address}/ours?ca_file=${cert}&cert_file=${cert}&key_file=${key}`;
  const open = (text: string) => temporaryStore(systemClock, text);
  for (const wrong of [url.replace('p%40ss', 'x'), url.replace('/ours', '/theirs'), url.replace(cert, other.cert)]) {
    await expect(open(wrong)).rejects.toMatchObject({ code: 'store_unavailable' });
  }
  for (const wrong of [url.replace('etcds', 'etcd'), `${url}&insecure=1`]) {
    await expect(open(wrong)).rejects.toMatchObject({ code: 'bad_store_url' });
  }

  const store = await open(url);
  const seen: unknown[] = [];
  await store.watch('', (events) => seen.push(...events));
  await store.commit([{ op: 'put', key: 'before', value: '' }]);
  await etcd.stop();
  await etcd.start();
  await expect.poll(() => store.commit([{ op: 'put', key: 'after', value: '' }])).toBe(true);
  await expect.poll(() => seen).toMatchObject([{ item: { key: 'before' } }, { item: { key: 'after' } }]);
});

test('a password goes through no HTTP proxy, and a change to the users of etcd does not lock us out', async () => {
  const secret = join(temporaryFolder(), 'secret');
  writeFileSync(secret, 'signs the tokens');
  const etcd = await startTestEtcd({
    flags: [`--auth-token=jwt,sign-method=HS256,priv-key=${secret}`, '--bcrypt-cost=4'],
  });
  onTestFinished(etcd.stop);
  const hosts = `http://${etcd.address}`;
  const first = new Etcd3({ hosts });
  await (await first.user('root').create('root')).addRole(await first.role('root').create());
  await first.auth.authEnable();
  first.close();
  const admin = new Etcd3({ hosts, auth: { username: 'root', password: 'root' } });
  onTestFinished(() => admin.close());
  await admin.getUsers();

  let proxied = 0;
  const proxy = createServer((socket) => {
    proxied++;
    socket.destroy();
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  onTestFinished(() => void [proxy.close(), vi.unstubAllEnvs()]);
  vi.stubEnv('grpc_proxy', `http://127.0.0.1:${proxy.address().port}`);
  vi.stubEnv('no_grpc_proxy', 'elsewhere.test');

  const store = await temporaryStore(systemClock, `etcd://root:root@${etcd.address}`);
  const seen: unknown[] = [];
  await store.watch('', (events) => seen.push(...events));
  await admin.user('newcomer').create('x');
  await expect.poll(() => store.commit([{ op: 'put', key: 'after', value: '' }])).toBe(true);
  await expect.poll(() => seen).toMatchObject([{ item: { key: 'after' } }]);
  expect(proxied).toBe(0);
});
