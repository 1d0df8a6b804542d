import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readAgentConfig } from '../../src/agent/config.js';
import { readConfigFile, resolveConfig } from '../../src/server/config.js';
import { temporaryFolder } from '../support/processes.js';

const folder = temporaryFolder();
const path = join(folder, 'chaperone.yaml');

function load(content: string | Buffer) {
  writeFileSync(path, content);
  return resolveConfig(readConfigFile(path), path);
}

const SAMPLE = `cluster_name: corp
data_dir: ./state
listen: 0.0.0.0:443
public_addr: Access.Example.com
tls: { cert_file: tls.crt, key_file: tls.key }
storage:
  state: postgres://db/chaperone
  recordings: s3://bucket
  s3: { force_path_style: yes }
peer_addr: 127.0.0.1:8443
proxy_protocol: { trusted_networks: 10.0.0.0/8 }
presence: { interval: 30s, timeout: 1m }
`;

test('settings are read, with paths that start at the file', () => {
  expect(load(SAMPLE)).toMatchObject({
    clusterName: 'corp',
    dataDir: join(folder, 'state'),
    publicAddr: { host: 'access.example.com', port: 443 },
    webOrigin: 'https://access.example.com',
    tls: { source: 'files', certFile: join(folder, 'tls.crt') },
    storage: { audit: 'postgres://db/chaperone', s3: { forcePathStyle: true } },
    balancers: [{ address: '10.0.0.0', prefix: 8 }],
    presence: { intervalMs: 30_000, timeoutMs: 60_000 },
  });
});

test('an empty file gives the defaults', () => {
  expect(load('# nothing yet\n')).toMatchObject({
    listen: { host: '0.0.0.0', port: 443 },
    webOrigin: 'https://localhost',
    tls: { source: 'cluster' },
  });
});

test.each([
  ['with a byte-order mark and CRLF', `\ufeff${SAMPLE.replaceAll('\n', '\r\n')}`],
  ['in UTF-16', Buffer.from(`\ufeff${SAMPLE}`, 'utf16le')],
  ['between empty documents', `---\n---\n${SAMPLE}---\n`],
])('a file %s means the same', (_name, content) => {
  expect(load(content)).toEqual(load(SAMPLE));
});

test('acme may stand beside tls or inside it', () => {
  const acme = 'acme: { email: ops@example.com }';
  expect(load(`public_addr: a.example.com\ntls: { ${acme} }`)).toEqual(load(`public_addr: a.example.com\n${acme}`));
});

test.each([
  ['lisen: ":443"', /chaperone.yaml:1:1.*did you mean `listen`/is],
  ['listen: 1\nlisten: 2', /chaperone.yaml:2:1/],
  ['listen: localhost:99999', /not an address to listen on/],
  ['public_addr: 0.0.0.0:443', /not an address that others can dial/],
  ['cluster_name: "a b"', /not a cluster name/],
  ['tls: { cert_file: a }', /Only one of tls.cert_file and tls.key_file/],
  ['acme: { email: a@example.com }', /ACME needs the name/],
  ['tls: { cert_file: a, key_file: b }\nacme: { email: a@example.com }', /more than one source/],
  ['storage: { state: "etcd://a:2379" }', /audit events need a PostgreSQL/],
  ['storage: { key_env: CHAPERONE_TEST_UNSET }', /CHAPERONE_TEST_UNSET is empty or not set/],
  ['presence: { interval: 1m, timeout: 30s }', /not longer than presence.interval/],
  ['presence: { interval: 30 }', /not a duration/],
  ['proxy_protocol: { trusted_networks: [everyone] }', /not a network/],
])('%j is refused with its cause', (content, cause) => {
  expect(() => load(content)).toThrow(cause);
});

test('a refused URL is not repeated, since it may hold a password', () => {
  expect(() => load('storage: { state: "mysql://u:hunter2@db/x" }')).toThrow(
    expect.objectContaining({ message: expect.not.stringContaining('hunter2') }),
  );
});

test("an agent's file cannot make the proxy read a password of its own", () => {
  writeFileSync(path, 'databases: [{ name: a, uri: db, admin_user: { name: x, password_file: /etc/shadow } }]');
  expect(() => readAgentConfig(path)).toThrow(/password_file/);
});
