import { describe, expect, onTestFinished, test } from 'vitest';
import { openDirectory } from '../../src/resources/directory.js';
import { HOUR } from '../../src/resources/duration.js';
import { resourceEvents } from '../../src/resources/events.js';
import { tokenName, withoutSecrets } from '../../src/resources/resource.js';
import { keyOf } from '../../src/resources/stored.js';
import { fakeClock } from '../support/fake-clock.js';
import { roleDocument, userDocument } from '../support/policy.js';
import { silentLog, temporaryStore } from '../support/store.js';

const code = (expected) => expect.objectContaining({ code: expected });
const node = (name, labels = {}) => ({ kind: 'node', metadata: { name, labels }, spec: { addr: 'h:22' } });
const lock = (target, more = {}) => ({ kind: 'lock', metadata: { name: 'l' }, spec: { target, ...more } });

async function setUp() {
  const clock = fakeClock();
  const store = await temporaryStore(clock);
  const open = async () => {
    const opened = await openDirectory({ store, clock, log: silentLog });
    onTestFinished(opened.close);
    return opened;
  };
  const directory = await open();
  await directory.apply([userDocument('ada', ['dev']), roleDocument('dev')]);
  return { clock, store, directory, open, ada: { user: 'ada', issued: clock.now(), requests: [] } };
}

test('presets are made when missing and left alone when edited, and the import rule only when there is none', async () => {
  const { directory, open } = await setUp();
  expect(directory.list('role').map(({ metadata }) => metadata.name)).toEqual(['access', 'auditor', 'dev', 'editor']);
  const [rule] = directory.list('db_object_import_rule');
  expect(Object.keys(rule.spec.mappings[0].add_labels)).toHaveLength(6);
  await directory.apply([roleDocument('access'), { ...rule, metadata: { name: 'mine' } }], { force: true });
  await directory.remove('role', 'auditor');
  await directory.remove('db_object_import_rule', 'import_all_objects');
  const again = await open();
  expect(again.get('role', 'access').spec).toEqual({});
  expect(again.get('role', 'auditor')).toBeDefined();
  expect(again.list('db_object_import_rule').map(({ metadata }) => metadata.name)).toEqual(['mine']);
});

test('a large batch of nodes is in view at once, and one that is removed or replaced meanwhile does not come back', async () => {
  const { directory, store } = await setUp();
  await directory.apply(Array.from({ length: 3000 }, (_, n) => node(`n${n}`)));
  expect(directory.get('node', 'n2997')).toBeDefined();
  const { value } = await store.get(keyOf('node', 'n2998'));
  await store.commit([
    { op: 'delete', key: keyOf('node', 'n2999') },
    { op: 'put', key: keyOf('node', 'n2998'), value: value.replace('h:22', 'moved:22') },
  ]);
  await directory.sync();
  expect(directory.list('node')).toHaveLength(2999);
  expect([directory.get('node', 'n2998').spec.addr, directory.get('node', 'n2999')]).toEqual(['moved:22', undefined]);
});

describe('a write', () => {
  test.each([
    ['exists', roleDocument('dev'), 'already_exists'],
    ['is not valid', roleDocument('bad', { allow: { logins: ['*'] } }), 'invalid_document'],
    ['holds a missing role', userDocument('bo', ['devv']), 'missing_role'],
    ['is given twice', node('new'), 'duplicate_resource'],
    ['has expired', lock({ user: 'a' }, { expires: '2020-01-01T00:00:00Z' }), 'already_expired'],
  ])('changes nothing when one resource %s', async (_title, resource, expected) => {
    const { directory, store } = await setUp();
    await expect(directory.apply([node('new'), resource])).rejects.toEqual(code(expected));
    expect(await store.get(keyOf('node', 'new'))).toBeUndefined();
  });

  test('by compare-and-swap loses nothing among many, from two directories', async () => {
    const { directory, open } = await setUp();
    const both = [directory, await open()];
    await directory.apply([node('n')]);
    const { uid } = directory.stored('node', 'n');
    const label = (index) => (present) => node('n', { ...present.metadata.labels, [index]: 'x' });
    await Promise.all(Array.from({ length: 80 }, (_, index) => both[index % 2].update('node', 'n', label(index))));
    await directory.sync();
    expect(Object.keys(directory.get('node', 'n').metadata.labels)).toHaveLength(80);
    expect(directory.stored('node', 'n').uid).toBe(uid);
  });

  test('cannot remove a role that is held, and names the holders', async () => {
    const { directory } = await setUp();
    await directory.apply([userDocument('__proto__', ['dev'])]);
    await expect(directory.remove('role', 'dev')).rejects.toThrow('held by __proto__, ada.');
  });

  test('keeps secrets that get hid, and puts none in an event or a key', async () => {
    const { directory, store } = await setUp();
    const oidc = {
      kind: 'oidc',
      metadata: { name: 'sso' },
      spec: { issuer_url: 'https://a', client_id: 'c', client_secret: 'hunter2', claims_to_roles: [] },
    };
    const written = await directory.apply([
      oidc,
      { kind: 'token', metadata: { name: 'hunter2-token' }, spec: { roles: ['Node'] } },
    ]);
    const hidden = written.map(({ resource }) => withoutSecrets(resource));
    const keys = (await store.list('')).map(({ key }) => key);
    expect(JSON.stringify([hidden, resourceEvents(written, 'ada'), keys])).not.toContain('hunter2');
    expect((await directory.apply(hidden, { force: true })).map(({ outcome }) => outcome)).toEqual([
      'unchanged',
      'unchanged',
    ]);
    expect([directory.token('hunter2-token')?.kind, directory.token(tokenName('hunter2-token'))]).toEqual([
      'token',
      undefined,
    ]);
    const moved = { ...hidden[0], spec: { ...hidden[0].spec, issuer_url: 'https://b' } };
    await expect(directory.apply([moved], { force: true })).rejects.toEqual(code('secret_hidden'));
  });
});

describe('a subject', () => {
  test('is reused until a role or the user changes, which listeners hear of', async () => {
    const { directory, ada } = await setUp();
    const heard = [];
    directory.onChange((changed) => heard.push([...changed]));
    const first = directory.subjectOf(ada);
    await directory.apply([node('n')]);
    expect(directory.subjectOf(ada)).toBe(first);
    await directory.apply([userDocument('ada', ['dev', 'access'])], { force: true });
    expect(directory.subjectOf(ada).roleNames).toEqual(['access', 'dev']);
    expect(heard).toEqual([['node'], ['user']]);
  });

  test('is not inherited by a new user of the same name', async () => {
    const { directory, clock, ada } = await setUp();
    await directory.remove('user', 'ada');
    expect(() => directory.subjectOf(ada)).toThrow(code('unknown_user'));
    await directory.apply([userDocument('ada', ['editor'])]);
    expect(() => directory.subjectOf(ada)).toThrow(code('credential_void'));
    clock.advance(1);
    expect(directory.subjectOf({ ...ada, issued: clock.now() }).roleNames).toEqual(['editor']);
  });

  test('is refused under a lock on the user or a role, until the lock expires', async () => {
    const { directory, clock, ada } = await setUp();
    const expires = new Date(clock.now() + HOUR).toISOString();
    await directory.apply([lock({ role: 'dev', node: 'n', login: 'root' }, { message: 'audit\u001b[2J', expires })]);
    expect(() => directory.subjectOf(ada)).toThrow(`The role dev is locked until ${expires}: audit\\x1b[2J`);
    expect(
      [{ node: 'n' }, { login: 'root' }, { node: 'm', login: 'x' }].map((one) => directory.lockOn(one)?.code),
    ).toEqual(['locked', 'locked', undefined]);
    clock.advance(HOUR);
    expect(directory.subjectOf(ada).name).toBe('ada');
  });

  test('is refused from the moment that one of its roles expires', async () => {
    const { directory, clock, ada } = await setUp();
    const expires = new Date(clock.now() + HOUR).toISOString();
    await directory.apply([{ ...roleDocument('dev'), metadata: { name: 'dev', expires } }], { force: true });
    let heard = 0;
    directory.onChange(() => heard++);
    directory.subjectOf(ada);
    clock.advance(HOUR);
    expect(heard).toBeGreaterThan(0);
    expect(() => directory.subjectOf(ada)).toThrow(code('missing_role'));
  });
});

test.each([
  ['role', 'dev', (directory, ada) => directory.subjectOf(ada)],
  ['user', 'ada', (directory, ada) => directory.subjectOf(ada)],
  ['lock', 'any', (directory, ada) => directory.subjectOf(ada)],
  ['db_object_import_rule', 'any', (directory) => directory.importRules()],
  ['cluster_auth_preference', 'cluster-auth-preference', (directory) => directory.settings()],
])('a stored %s that cannot be read refuses what depends on it', async (kind, name, use) => {
  const { directory, store, ada } = await setUp();
  const unknownField = {
    version: 1,
    uid: 'u',
    created: 0,
    resource: { kind, metadata: { name }, spec: { from_the_future: 1 } },
  };
  for (const value of ['{broken', JSON.stringify({ version: 2 }), JSON.stringify(unknownField)]) {
    await store.commit([{ op: 'put', key: keyOf(kind, name), value }]);
    await directory.sync();
    expect(() => use(directory, ada)).toThrow(code('unreadable_resource'));
    expect(directory.faults(kind)).toMatchObject([{ name }]);
  }
  if (kind === 'role') await directory.apply([roleDocument('dev')], { force: true });
  else await directory.remove(kind, name);
  expect(directory.faults(kind)).toEqual([]);
});
