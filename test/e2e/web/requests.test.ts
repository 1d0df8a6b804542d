import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { type Chromium, startChromium, type Tab } from '../../support/browser.js';
import { type Cluster, startCluster } from '../../support/cluster.js';
import { startLogin, visitorOf } from '../../support/person.js';
import { roleDocument, userDocument } from '../../support/policy.js';
import { outputOf, until } from '../../support/processes.js';
import { startTestSshd } from '../../support/sshd.js';

let cluster: Cluster;
let chromium: Chromium;
let sshd: Awaited<ReturnType<typeof startTestSshd>>;
let dev: Tab;
let rita: Tab;

const role = (name: string, allow: object, options = {}) => roleDocument(name, { allow, options });
const user = (name: string, ...roles: string[]) => userDocument(name, roles);

beforeAll(async () => {
  cluster = await startCluster();
  sshd = await startTestSshd({ authority: await cluster.exported('ssh-target') });
  await cluster.create(
    role('prod', { logins: [sshd.login], node_labels: { env: 'prod' } }, { require_session_mfa: true }),
    role('orphan', {}),
    role('asker', {
      request: { roles: ['prod', 'orphan'], search_as_roles: ['prod'], thresholds: [{ approve: 2, deny: 1 }] },
    }),
    role(
      'explains',
      { request: { roles: ['prod'] } },
      { request_access: 'reason', request_prompt: 'Which ticket is this for?' },
    ),
    role('always', { request: { roles: ['prod'] } }, { request_access: 'always' }),
    role('reviewer', { review_requests: { roles: ['prod'] } }),
    ...[
      user('dev', 'asker'),
      user('exa', 'explains'),
      user('al', 'always'),
      user('rita', 'reviewer'),
      user('ron', 'reviewer'),
    ],
    ...['web-1', 'web-2'].map((name) => sshd.node(name, { env: 'prod' })),
  );
  chromium = await startChromium(cluster);
  [dev, rita] = await Promise.all([chromium.enrol('dev'), chromium.enrol('rita')]);
});
afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));
afterAll(async () => {
  await chromium?.stop();
  await Promise.all([cluster?.stop(), sshd?.stop()]);
});

const pendingOf = (name: string) =>
  until('a request', async () =>
    (await cluster.api.get('/v1/requests', { state: 'PENDING' })).find((row) => row.user === name),
  );

async function approveOutright(name: string) {
  const request = await pendingOf(name);
  await cluster.api.post(`/v1/requests/${request.id}/decision`, { state: 'APPROVED' });
  return request;
}

test('a role is asked for, approved by two, assumed, used with a passkey, and ends when the request is deleted', async () => {
  await dev.follow('Request access');
  await dev.page.getByRole('checkbox', { name: 'prod' }).check();
  await dev.page.getByLabel('Reason').fill('Disk <full>');
  await dev.page.getByLabel('For at most').fill('1h');
  await dev.click('Send the request');
  await dev.sees('0 of 2');
  const requestPage = dev.page.url();
  expect(await dev.page.getByRole('button', { name: 'Approve' }).count()).toBe(0);

  await rita.follow('Access requests');
  await rita.follow('Review');
  await rita.sees('Disk <full>');
  await rita.page.getByLabel('Comment').fill('Go ahead');
  await rita.click('Approve');
  await dev.sees('1 of 2');
  const { id } = await pendingOf('dev');
  const cookies = await dev.page.context().cookies();
  const sameBrowser = await visitorOf(cluster, new Map(cookies.map(({ name, value }) => [name, value])));
  await expect(sameBrowser.post('/v1/browser/requests', { requests: [id] })).rejects.toMatchObject({
    code: 'request_unusable',
  });

  await (await cluster.signIn('ron')).api().post(`/v1/requests/${id}/reviews`, { state: 'APPROVED' });
  await dev.click('Assume the access');
  await dev.sees('Assumed: prod');
  await dev.follow('Servers');
  await dev.click('Connect to web-1');
  await dev.follow('Open a terminal in the browser');
  await dev.click('Connect');
  await dev.sees('This connection needs your passkey');
  expect(sshd.connections()).toBe(0);
  await dev.click('Approve with a passkey');
  await dev.page.getByText('Connected', { exact: true }).waitFor();
  await dev.page.keyboard.type('echo in-$((6*7))\n');
  await expect.poll(dev.screen).toContain('in-42');

  const second = await dev.page.context().newPage();
  await second.goto(requestPage);
  await second.getByRole('button', { name: 'Delete' }).click();
  await second.getByRole('button', { name: 'Delete the request' }).click();
  await dev.sees('Closed');
  await second.close();
  await dev.follow('Servers');
  await dev.sees('You can reach no server yet');
});

test('a request for one server lists that server alone, until it is dropped', async () => {
  await dev.page.goto('/requests/new');
  await dev.click('Servers and databases');
  await dev.page.getByRole('checkbox', { name: 'node/web-2' }).check();
  await dev.click('Send the request');
  await approveOutright('dev');
  await dev.click('Assume the access');
  await dev.sees('Assumed: prod');
  await dev.follow('Servers');
  await dev.sees('web-2');
  expect(await dev.page.getByText('web-1').count()).toBe(0);
  await dev.follow('Assumed: prod');
  await dev.click('Drop the access');
  await dev.page.getByText('Assumed: prod').waitFor({ state: 'detached' });
});

test('a request that nobody could approve warns before it is made', async () => {
  await dev.page.goto('/requests/new');
  await dev.page.getByRole('checkbox', { name: 'orphan' }).check();
  await dev.click('Send the request');
  await dev.sees('Send it anyway');
  expect(await cluster.api.get('/v1/requests', { state: 'PENDING' })).toEqual([]);
});

test('request_access: reason asks its question at sign-in, waits, and assumes the approval', async () => {
  const exa = await chromium.open();
  await exa.page.goto((await cluster.api.post('/v1/users/exa/invite')).link);
  await exa.click('Create a passkey');
  await exa.sees('Which ticket is this for?');
  await exa.page.getByLabel('Reason').fill('OPS-7');
  await exa.click('Send the request');
  await exa.sees('Waiting for approval');
  expect(await approveOutright('exa')).toMatchObject({ reason: 'OPS-7', roles: ['prod'] });
  await exa.sees('web-1');
});

test('request_access: always makes one request for the browser and for chaperone login, and both get it', async () => {
  const al = await chromium.open();
  await al.page.goto((await cluster.api.post('/v1/users/al/invite')).link);
  await al.click('Create a passkey');
  await al.sees('Waiting for approval');
  const { running, link } = await startLogin(cluster);
  await al.page.goto(link);
  await al.click('Confirm the code');
  const { id } = await pendingOf('al');
  await until(running.stderr, () => (running.stderr() + running.stdout()).includes(id));
  await approveOutright('al');
  expect(await outputOf(running.done)).toMatch(/Assumed: +prod/);
  await al.page.goto('/');
  await al.sees('Assumed: prod');
});
