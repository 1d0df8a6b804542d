import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { type Cluster, startCluster } from '../support/cluster.js';
import { closing, moderatedNode, shellOf } from '../support/moderation.js';
import { enrol, type Person } from '../support/person.js';
import { roleDocument, userDocument } from '../support/policy.js';
import { sessionClient } from '../support/session-socket.js';
import type { Terminal } from '../support/terminal.js';

let cluster: Cluster;
let node: Awaited<ReturnType<typeof moderatedNode>>;
let mia: Person;
let max: Person;

beforeAll(async () => {
  cluster = await startCluster({ config: { presence: { interval: '2s', timeout: '6s' } } });
  node = await moderatedNode(cluster);
  [mia, max] = [await enrol(cluster, 'mia'), await enrol(cluster, 'max')];
});

afterAll(async () => {
  await cluster?.stop();
  await node?.sshd.stop();
});

/** Opens the page whose link the terminal shows, as a browser that is not signed in would. */
async function openPage(terminal: Terminal) {
  const [path] = await terminal.waitFor(/\/presence\/[\w-]{22}/);
  const ca = await cluster.exported('tls');
  const socket = new WebSocket(`wss://localhost:${cluster.port}/v1${path}`, { ca, origin: cluster.origin, family: 4 });
  onTestFinished(() => socket.terminate());
  const page = sessionClient(socket);
  return { ...page, attached: await page.next('attached') };
}

async function answer(page: ReturnType<typeof sessionClient>, person: Person) {
  page.send({ type: 'assertion', response: person.assert(await page.challenge()) });
  await page.next('presence', ({ presence }) => presence.check === 'idle');
}

it('starts after a first check, goes on through more, pauses after a missed one and resumes on a rejoin', async () => {
  const owner = await node.connect('checked');
  const moderator = await node.join('mia', owner.id);
  const page = await openPage(moderator);
  expect(page.attached).toMatchObject({ user: 'mia', session: { id: owner.id } });
  expect([node.sshd.connections(), await node.row(owner.id)]).toMatchObject([0, { state: 'pending' }]);

  for (let checks = 0; checks < 3; checks++) {
    await page.next('presence', ({ presence }) => presence.check !== 'idle');
    await answer(page, mia);
  }
  await shellOf(owner);
  await moderator.waitFor(/Presence check missed: you will be removed in \d s/);
  expect(moderator.output().split('\x07').length).toBeGreaterThan(4);
  expect([await moderator.exited, (await page.next('ended')).code]).toEqual([1, 'presence_timeout']);
  expect(moderator.screen()).not.toContain('Presence check');
  await owner.waitFor('Session paused');

  await answer(await openPage(await node.join('mia', owner.id)), mia);
  await owner.waitFor('Session resumed');
  const events = await cluster.events({ sid: owner.id, user: 'mia' });
  expect(events.filter(({ event }) => event === 'session.presence.verified')).toHaveLength(4);
  expect(events).toContainEqual(expect.objectContaining({ event: 'session.presence.missed' }));
  expect(page.output()).toBe('');
});

it('refuses an assertion that is replayed, or from another person, session, purpose or origin', async () => {
  const [owner, other] = [await node.connect('checked'), await node.connect('checked')];
  const api = (await node.as('mia')).api();
  const open = async (id: string) => sessionClient(await api.socket(`/v1/sessions/${id}/join`));
  const signIn = mia.assert(await mia.browser.post('/v1/sign-in/challenge'));
  const [here, there] = await Promise.all([open(owner.id), open(other.id)]);
  const refuses = async (client: typeof here, response: unknown) => {
    client.send({ type: 'assertion', response });
    expect((await client.next('error')).error.code).toMatch(/passkey|challenge/);
  };

  await refuses(here, max.assert(await here.challenge()));
  await refuses(here, mia.assert(await there.challenge()));
  await refuses(here, signIn);
  await refuses(here, mia.assert(await here.challenge(), { origin: 'https://evil.example' }));
  expect(await node.row(owner.id)).toMatchObject({ state: 'pending' });

  const good = mia.assert(await here.challenge());
  here.send({ type: 'assertion', response: good });
  await here.next('presence', ({ presence }) => presence.verified);
  await refuses(here, good);
  await expect.poll(() => cluster.events({ sid: owner.id, event: 'session.presence.refused' })).toHaveLength(5);
});

it('takes no answer that was made before the last check was passed', async () => {
  const owner = await node.connect('checked');
  const seat = sessionClient(await (await node.as('mia')).api().socket(`/v1/sessions/${owner.id}/join`));
  const [now, forLater] = [mia.assert(await seat.challenge()), mia.assert(await seat.challenge())];
  seat.send({ type: 'assertion', response: now });
  await seat.next('presence', ({ presence }) => presence.verified);
  seat.send({ type: 'assertion', response: forLater });
  expect((await seat.next('error')).error.code).toBe('challenge_mismatch');
});

it("does not let the owner's certificate alone type in a session that took a passkey", async () => {
  await cluster.create(
    roleDocument('guarded', {
      options: { require_session_mfa: true },
      allow: { logins: [node.sshd.login], node_labels: { '*': '*' } },
    }),
    userDocument('gil', ['guarded']),
  );
  const [gil, home] = [await enrol(cluster, 'gil'), await node.as('gil')];
  const owner = closing(home.sshTerminal(['-t', node.destination]));
  await gil.approveMfa((await owner.waitFor(/https:\S+\/mfa\/[\w-]{22}/))[0]);
  await shellOf(owner);
  const [{ id }] = await home.api().get<{ id: string }[]>('/v1/sessions');
  const peer = sessionClient(await home.api().socket(`/v1/sessions/${id}/join?mode=peer`));
  await peer.next('joined');

  peer.socket.send(Buffer.from('echo $((6 * 7))without\r'));
  peer.send({ type: 'terminate' });
  await peer.next('error');
  owner.type('echo $((6 * 7))own\r');
  await owner.waitFor('42own');
  expect(owner.output()).not.toContain('without');
  await answer(peer, gil);
  peer.socket.send(Buffer.from('echo $((6 * 7))with\r'));
  await owner.waitFor('42with');
});

it('tells a moderator who has no passkey why they cannot count', async () => {
  await cluster.create({ kind: 'user', version: 'v2', metadata: { name: 'new' }, spec: { roles: ['moderator'] } });
  const owner = await node.connect('checked');
  await (await node.join('new', owner.id)).waitFor('You have no passkey');
  expect(await node.row(owner.id)).toMatchObject({ participants: [{ user: 'new', counts: false, unverified: true }] });
});

it('knows no page for a link that is made up', async () => {
  const page = sessionClient(await (await node.as('max')).api().socket('/v1/presence/made-up'));
  expect((await page.next('refused')).error.code).toBe('presence_not_found');
});
