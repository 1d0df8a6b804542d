import { afterAll, beforeAll, expect, it } from 'vitest';
import { type Cluster, startCluster } from '../support/cluster.js';
import { closing, moderatedNode, shellOf } from '../support/moderation.js';
import { enrol } from '../support/person.js';
import { startTestPostgres } from '../support/postgres.js';
import { sessionClient } from '../support/session-socket.js';

let store: Awaited<ReturnType<typeof startTestPostgres>>;
let a: Cluster;
let b: Cluster;
let node: Awaited<ReturnType<typeof moderatedNode>>;

beforeAll(async () => {
  store = await startTestPostgres({ version: 15 });
  const config = { storage: { state: store.url() } };
  a = await startCluster({ config });
  b = await startCluster({ config });
  node = await moderatedNode(a);
});

afterAll(async () => {
  await Promise.all([a?.stop(), b?.stop(), node?.sshd.stop()]);
  await store?.stop();
});

it('lists, joins, checks presence for and terminates a session of another instance', async () => {
  const [passkey, mia] = [await enrol(a, 'mia'), await b.signIn('mia')];
  const owner = await node.connect('checked');
  await expect.poll(() => mia.api().get('/v1/sessions')).toMatchObject([{ id: owner.id, waitingForMe: true }]);

  const moderator = closing(mia.terminal(['join', owner.id]));
  const [path] = await moderator.waitFor(/\/presence\/[\w-]{22}/);
  const page = sessionClient(await mia.api().socket(`/v1${path}`));
  page.send({ type: 'assertion', response: passkey.assert(await page.challenge()) });
  await moderator.waitFor(`pid=${await shellOf(owner)}.`);
  owner.type('seq 1 100000; echo $((6 * 7))end\r');
  await moderator.waitFor('42end');

  moderator.type('t');
  await owner.waitFor('terminated by the moderator mia');
  expect([await moderator.exited, (await page.next('ended')).code]).toEqual([0, 'terminated']);
});

it('loses a moderator who leaves through another instance, and the sessions of an instance that dies', async () => {
  const mia = await b.signIn('mia');
  const owner = await node.connect('pausing');
  const join = async () => sessionClient(await mia.api().socket(`/v1/sessions/${owner.id}/join`));
  const first = await join();
  await shellOf(owner);
  first.socket.terminate();
  await owner.waitFor('mia left');

  const second = await join();
  await owner.waitFor('Session resumed');
  await a.kill();
  await expect.poll(() => second.socket.readyState).toBe(second.socket.CLOSED);
  expect(await mia.api().get('/v1/sessions')).toEqual([]);
});
