import { readFileSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Cluster, startCluster, type User } from '../support/cluster.js';
import { roleDocument, userDocument } from '../support/policy.js';
import { chaperone, outputOf, ROOT } from '../support/processes.js';

const POLICY = `kind: role
version: v7
metadata: { name: dev }
spec:
  options: { create_db_user_mode: keep, max_session_ttl: 8h }
  allow:
    logins: ['{{internal.logins}}', root]
    node_labels: { env: dev }
    db_labels: { env: dev }
    db_names: [shop]
    db_permissions: [{ match: { schema: public }, permissions: [SELECT] }]
    request: { roles: [prod] }
    rules:
      - { resources: [node], verbs: ['*'], where: 'resource.metadata.labels["env"] == "dev"' }
  deny:
    logins: [root]
---
kind: role
version: v7
metadata: { name: prod }
spec:
  allow:
    logins: [deploy]
    node_labels: { env: prod }
    require_session_join: [{ kinds: [ssh], modes: [moderator] }]
---
{ kind: user, version: v2, metadata: { name: ada }, spec: { roles: [dev], traits: { logins: [ada] } } }
---
{ kind: user, version: v2, metadata: { name: eve }, spec: { roles: [editor, prod] } }
---
{ kind: node, version: v2, metadata: { name: dev-1, labels: { env: dev, v: 1.10 } }, spec: { addr: '127.0.0.1:1' } }
---
{ kind: node, version: v2, metadata: { name: dev-2, labels: { env: dev } }, spec: { addr: '127.0.0.1:1' } }
---
{ kind: node, version: v2, metadata: { name: prod-1, labels: { env: prod, __proto__: b } }, spec: { addr: '127.0.0.1:1' } }
---
{ kind: db, version: v3, metadata: { name: orders, labels: { env: dev } }, spec: { protocol: postgres, uri: '127.0.0.1:1', admin_user: { name: boss } } }
---
{ kind: token, version: v2, metadata: { name: secret-0123456789abcdef }, spec: { roles: [Node] } }
---
kind: oidc
version: v3
metadata: { name: sso }
spec: { issuer_url: 'https://127.0.0.1:1', client_id: a, client_secret: secret-of-the-client, claims_to_roles: [] }
`;

let cluster: Cluster;
let ada: User;
let eve: User;
let policyFile: string;

function file(name, content) {
  writeFileSync(join(cluster.dir, name), content);
  return join(cluster.dir, name);
}

const node = (name, env) => ({
  kind: 'node',
  version: 'v2',
  metadata: { name, labels: { env } },
  spec: { addr: '127.0.0.1:1' },
});
const applyAs = (user, ...resources) => user.api().post('/v1/resources', { resources, force: true });
const refused = (code) => expect.objectContaining({ code });
const names = (rows) => rows.map((row) => row.name ?? row.metadata.name);

beforeAll(async () => {
  cluster = await startCluster();
  policyFile = file('policy.yaml', POLICY);
  await outputOf(cluster.admin(['create', '-f', policyFile]));
  [ada, eve] = await Promise.all([cluster.signIn('ada'), cluster.signIn('eve')]);
});
afterAll(() => cluster.stop());

describe('resources', () => {
  test('are created whole or not at all, with the same messages as policy check', async () => {
    const bad = file(
      'bad.yaml',
      `${JSON.stringify(node('new', 'dev'))}\n---\nkind: role\nversion: v7\nmetadata: {name: x}\nspec:\n  allow:\n    node_lables: {}\n`,
    );
    const [created, checked] = await Promise.all([
      cluster.admin(['create', '-f', bad]),
      chaperone(['policy', 'check', bad]),
    ]);
    const message = `${bad}:8:5: error: spec.allow.node_lables: Unknown field. Did you mean \`node_labels\`?\n`;
    expect([created.status, checked.status]).toEqual([1, 1]);
    expect([created.stderr, checked.stdout]).toEqual([
      expect.stringContaining(message),
      expect.stringContaining(message),
    ]);
    const clash = await cluster.admin(['create', '-f', '-'], {
      input: JSON.stringify([node('new', 'dev'), node('dev-1', 'x')]),
    });
    expect(clash).toMatchObject({ status: 1, stderr: expect.stringContaining('node/dev-1 already exists') });
    expect(names(await cluster.api.get('/v1/nodes'))).toEqual(['dev-1', 'dev-2', 'prod-1']);
  });

  test('are printed as create takes them back, and secrets show only when asked for', async () => {
    for (const format of ['yaml', 'json']) {
      const printed = await outputOf(cluster.admin(['get', 'all', '--format', format]));
      expect(printed).not.toContain('secret-');
      expect(printed).toContain('__proto__');
      expect(await outputOf(cluster.admin(['create', '--force', '-f', '-'], { input: printed }))).toMatch(
        /^(\S+ unchanged\n){14}$/,
      );
    }
    expect(await outputOf(eve.run(['get', 'tokens,oidc', '--with-secrets']))).toMatch(
      /secret-0123.*secret-of-the-client/s,
    );
    await outputOf(cluster.admin(['rm', 'token/secret-0123456789abcdef']));
    const events = await cluster.events();
    expect(events.map(({ code }) => code)).toEqual(
      expect.arrayContaining(['T9000I', 'T1002I', 'TDB03I', 'TJT00I', 'T8100I', 'CRS07I']),
    );
    expect(JSON.stringify(events) + cluster.log()).not.toContain('secret-');
  });

  test('are edited in an editor, and text that cannot be saved is kept', async () => {
    await applyAs(eve, roleDocument('draft', { allow: { logins: ['a'] } }));
    const edit = (script) => eve.run(['edit', 'role/draft'], { env: { VISUAL: `sed -i '${script}'` } });
    expect((await edit('s/- a/- b/')).stdout).toBe('role/draft updated\n');
    const failed = await edit('s/logins/lgins/');
    expect(failed).toMatchObject({ status: 1, stderr: expect.stringContaining('Did you mean `logins`?') });
    const [, kept] = /kept in (\S+)\.$/m.exec(failed.stderr);
    expect(readFileSync(kept, 'utf8')).toContain('lgins');
    await rm(dirname(kept), { recursive: true });

    const { resource, revision } = await eve.api().get('/v1/resources/role/draft');
    expect(resource.spec.allow.logins).toEqual(['b']);
    await applyAs(eve, roleDocument('draft'));
    await expect(eve.api().put('/v1/resources/role/draft', { resource, revision })).rejects.toEqual(
      refused('changed_meanwhile'),
    );
    expect(await cluster.events({ event: 'role.updated' })).toMatchObject([
      { user: 'eve', name: 'draft' },
      { user: 'eve' },
    ]);
  });

  test('cannot be removed while in use, and a user made again does not inherit the old login', async () => {
    expect(await eve.run(['rm', 'role/dev'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('held by ada'),
    });
    await applyAs(eve, userDocument('a/b@example.com', ['dev']));
    const old = await cluster.signIn('a/b@example.com');
    await outputOf(eve.run(['rm', 'user/a/b@example.com']));
    await applyAs(eve, userDocument('a/b@example.com', []));
    await expect(old.api().get('/v1/nodes')).rejects.toEqual(refused('credential_void'));
  });

  test('are under rules, whose where filters rows and must hold before and after a change', async () => {
    const api = ada.api();
    expect(names((await api.get('/v1/resources/node')).resources)).toEqual(['dev-1', 'dev-2']);
    await expect(api.get('/v1/resources/node/prod-1')).rejects.toEqual(refused('no_such_resource'));
    const attempts = [
      api.get('/v1/resources/role'),
      api.delete('/v1/resources/node/prod-1'),
      applyAs(ada, node('prod-1', 'dev')),
      applyAs(ada, node('dev-2', 'prod')),
      applyAs(ada, node('dev-3', 'dev'), userDocument('ada', ['editor'])),
    ];
    expect(await Promise.all(attempts.map((attempt) => attempt.catch((error) => error)))).toEqual(
      attempts.map(() => refused('denied_by_rules')),
    );
    await expect(attempts[0]).rejects.toMatchObject({ hint: expect.stringContaining('It takes a rule') });
    await expect(attempts[1]).rejects.toMatchObject({ hint: expect.stringContaining('"where"') });
    expect((await cluster.api.get('/v1/nodes')).map(({ labels }) => labels.env)).toEqual(['dev', 'dev', 'prod']);
    expect(await applyAs(ada, node('dev-3', 'dev'))).toMatchObject([{ outcome: 'created' }]);
    await api.delete('/v1/resources/node/dev-3');
  });

  test('that are locks warn of a name that nothing has, and are listed with what they lock', async () => {
    const { status, stdout, stderr } = await eve.run([
      'lock',
      '--user',
      'adda',
      '--node',
      'dev-2',
      '--message',
      'Stolen',
    ]);
    const listed = await outputOf(eve.run(['get', 'locks', '--format', 'text']));
    await eve.api().delete(`/v1/resources/${/lock\/[\w-]+/.exec(stdout)[0]}`);
    expect(status).toBe(0);
    expect(stderr).toMatch(/^warning: There is no user\/adda [^\n]*\n$/);
    expect(listed).toContain('Locks user adda, node dev-2: Stolen');
  });

  test("that read the server's own files are for the local administrator alone", async () => {
    const spec = {
      protocol: 'postgres',
      uri: '127.0.0.1:1',
      admin_user: { name: 'a', password_file: file('password', 'x') },
    };
    await expect(applyAs(eve, { kind: 'db', metadata: { name: 'leak' }, spec })).rejects.toEqual(
      refused('needs_local_admin'),
    );
  });
});

test('ls lists what I reach with my logins, and takes a query', async () => {
  expect(await outputOf(ada.run(['ls']))).toMatch(/^NAME.*\ndev-1 +127.0.0.1:1 +ada +env=dev,v=1.10\ndev-2 .*\n$/);
  const found = async (query) => names(await ada.api().get('/v1/nodes', { query }));
  expect(await found('exists(labels["v"])')).toEqual(['dev-1']);
  expect(await found('name == "prod-1" || search("DEV", "2")')).toEqual(['dev-2']);
  expect(await ada.run(['ls', '--query', 'nmae == "a"'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/column 1.*Did you mean `name`/s),
  });
});

describe('explain', () => {
  test('names the role and the line, in a file and as the server prints it', async () => {
    const ask = ['explain', 'ssh', 'root@dev-1', '--user', 'ada'];
    const [ofFile, ofServer, printed] = await Promise.all(
      [chaperone([...ask, '-f', policyFile]), eve.run(ask), eve.run(['get', 'role/dev'])].map(outputOf),
    );
    expect(ofFile).toMatch(
      /^Denied \(denied_login\)\..*Denied by:\n +\S+policy.yaml:16 +dev +deny.logins\[0\].*\{\{internal.logins\}\} gives ada/s,
    );
    const line = Number(/Denied by:\n +role\/dev:(\d+)/.exec(ofServer)[1]);
    expect(printed.split('\n').slice(line - 3, line)).toEqual(['  deny:', '    logins:', '      - root']);
  });

  test('tells what nearly matched, and what will apply', async () => {
    const explain = (question) => eve.api().post('/v1/explain', question);
    expect(await explain({ about: 'ssh', user: 'ada', login: 'ada', node: { name: 'prod-1' } })).toMatchObject({
      code: 'labels_not_allowed',
      findings: [
        { effect: 'near', text: 'would allow it, but env must match dev and is "prod"' },
        { effect: 'template' },
      ],
    });
    expect((await explain({ about: 'ssh', login: 'deploy', node: { name: 'prod-1' } })).terms).toEqual(
      expect.arrayContaining([
        { name: 'moderators', value: 'Role prod needs 1 moderator.' },
        { name: 'local port forwarding', value: 'off (moderated)' },
        { name: 'ssh_file_copy', value: 'off (moderated)' },
      ]),
    );
    expect((await explain({ about: 'ssh', user: 'ada', login: 'ada', node: { name: 'dev-1' } })).terms).toContainEqual({
      name: 'ssh_file_copy',
      value: 'on',
    });
    expect((await explain({ about: 'db', user: 'ada', db: { name: 'orders' }, dbName: 'shop' })).terms).toContainEqual({
      name: 'account',
      value: 'provisioned (keep)',
    });
    expect(await explain({ about: 'join', user: 'ada', owner: 'eve', kind: 'ssh' })).toMatchObject({
      allowed: false,
      answer: [],
    });
    expect((await explain({ about: 'request', user: 'ada', roles: ['prod'] })).summary).toBe(
      'ada may request prod. Role dev needs 1 approval.',
    );
    const { answer } = await ada.list([
      'explain',
      'grants',
      'orders',
      '--db-name',
      'shop',
      'items',
      'hr.pay',
      'view:public.totals',
    ]);
    expect(answer).toEqual({ 'public.items': ['SELECT'] });
  });

  test('tells nobody about people or nodes that they may not read', async () => {
    const explain = (question) =>
      ada.api().post('/v1/explain', { about: 'ssh', login: 'x', node: { name: 'dev-1' }, ...question });
    await expect(explain({ user: 'eve' })).rejects.toEqual(refused('denied_by_rules'));
    await expect(explain({ user: { name: 'x', roles: ['prod'] } })).rejects.toEqual(refused('denied_by_rules'));
    await expect(explain({ node: { name: 'prod-1' } })).rejects.toEqual(refused('no_such_resource'));
    await expect(ada.api().post('/v1/who-can', { kind: 'node', target: { name: 'dev-1' } })).rejects.toEqual(
      refused('denied_by_rules'),
    );
  });

  test('refuses imagined traits and labels that would be slow as patterns', async () => {
    const explain = (teams, env = 'dev') =>
      ada.api().post('/v1/explain', {
        about: 'ssh',
        login: 'ada',
        user: { name: 'x', roles: ['dev'], traits: { logins: ['ada'], teams } },
        node: { name: 'n', labels: { env } },
      });
    expect(await explain(['^a+$'])).toMatchObject({ allowed: true });
    await expect(explain(['^[a-z]{0,999}$'])).rejects.toThrow(/counted repeat/);
    await expect(explain(['^(?i)[B-\u{1e942}]$'])).rejects.toThrow(/wide range/);
    await expect(explain(Array(1000).fill('^a+b$'))).rejects.toThrow(/at most 4096/);
    await expect(explain([], 'a'.repeat(5000))).rejects.toThrow(/at most 4096/);
  });

  test('does not show the locks on hidden people and nodes to someone who imagines their names', async () => {
    const lock = (name, target) => ({ kind: 'lock', metadata: { name }, spec: { target, message: 'Under inquiry' } });
    await applyAs(eve, userDocument('max', []), lock('a', { user: 'max' }), lock('b', { node: 'prod-1' }));
    await applyAs(eve, lock('c', { node: 'dev-2' }));
    const questions = [
      { user: { name: 'max', roles: [] }, node: { name: 'dev-1' } },
      { node: { name: 'prod-1', labels: { env: 'dev' } } },
      { node: { name: 'dev-2' } },
    ];
    const told = async (user, question) =>
      (await user.api().post('/v1/explain', { about: 'ssh', login: 'ada', ...question })).summary.includes('inquiry');
    expect(await Promise.all(questions.map((question) => told(ada, question)))).toEqual([false, false, true]);
    expect(await Promise.all(questions.map((question) => told(eve, question)))).toEqual([true, true, true]);
    for (const id of ['lock/a', 'lock/b', 'lock/c', 'user/max']) await eve.api().delete(`/v1/resources/${id}`);
  });
});

test('who-can lists who reaches a target and who could by request, alike for a server and for files', async () => {
  const [ofServer, ofFile] = await Promise.all(
    [[], ['-f', policyFile]].map((source) => eve.list(['who-can', 'ssh', 'deploy@prod-1', ...source])),
  );
  expect(ofServer).toEqual(ofFile);
  expect(ofServer).toMatchObject([
    { user: 'ada', access: 'role request', roles: ['prod'], moderated: true },
    { user: 'eve', access: 'now', accounts: ['deploy'], locked: false },
  ]);
  expect(await cluster.api.post('/v1/who-can', { kind: 'db', target: { name: 'orders' } })).toMatchObject([
    { user: 'ada', accounts: ['ada'] },
  ]);
});

test('policy test passes the scenarios, explains a failure, and fails when there is no test or a role is misspelt', async () => {
  const question = (name, user) =>
    JSON.stringify({
      kind: 'policy_test',
      metadata: { name },
      spec: { user, ssh: { login: 'root', labels: { env: 'dev' } }, expect: 'allow' },
    });
  const tests = file(
    'tests.yaml',
    `${question('wrong', 'ada')}\n---\n${question('typo', { name: 'x', roles: ['dve'] })}`,
  );
  const [passing, failing, none] = await Promise.all(
    [[join(ROOT, 'test/policy/scenarios/request')], [tests, '--with', policyFile], [policyFile]].map((args) =>
      chaperone(['policy', 'test', ...args]),
    ),
  );
  expect(passing).toMatchObject({ status: 0, stdout: '14 tests passed.\n' });
  expect(failing.status).toBe(1);
  expect(failing.stdout).toMatch(
    /FAIL wrong .*Expected allow, but got deny.*policy.yaml:16.*FAIL typo.*Did you mean `dev`.*0 tests passed, 2 failed/s,
  );
  expect(none).toMatchObject({ status: 1, stderr: expect.stringContaining('no policy_test') });
});
