import { existsSync } from 'node:fs';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { type Cluster, startCluster } from '../support/cluster.js';
import { closing, moderatedNode, shellOf } from '../support/moderation.js';
import { sessionClient } from '../support/session-socket.js';

let cluster: Cluster;
let node: Awaited<ReturnType<typeof moderatedNode>>;

beforeAll(async () => {
  cluster = await startCluster({ config: { sessions: { wait_timeout: '4s', pause_timeout: '1s' } } });
  node = await moderatedNode(cluster);
});

afterAll(async () => {
  await cluster?.stop();
  await node?.sshd.stop();
});

it('ends a paused session and a waiting one, each at its own deadline', async () => {
  const [mia, strict] = [(await node.as('mia')).api(), await node.as('strict')];
  const waiting = closing(strict.sshTerminal(['-t', node.destination]));
  await waiting.waitFor('The wait ends in 4 seconds');

  const paused = await node.connect('pausing');
  const moderator = sessionClient(await mia.socket(`/v1/sessions/${paused.id}/join`));
  const shell = await shellOf(paused);
  moderator.socket.close();
  await paused.waitFor('did not return within 1 second');
  await expect.poll(() => existsSync(`/proc/${shell}/cwd`)).toBe(false);

  await waiting.waitFor('did not join within 4 seconds');
  expect(await Promise.all([waiting.exited, paused.exited])).not.toContain(0);
  expect(node.sshd.connections()).toBe(1);
  await expect
    .poll(() => cluster.events({ event: 'session.end' }))
    .toEqual(
      expect.arrayContaining([
        expect.objectContaining({ user: 'strict', started: false, reason_code: 'wait_timeout' }),
        expect.objectContaining({ user: 'pausing', started: true, reason_code: 'pause_timeout' }),
      ]),
    );
});
