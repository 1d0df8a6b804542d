import { spawn } from 'node:child_process';
import { createHmac } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { type Cluster, startCluster } from '../support/cluster.js';
import { closing, moderatedNode, shellOf } from '../support/moderation.js';
import { EXECUTABLE, until } from '../support/processes.js';
import { sessionClient } from '../support/session-socket.js';
import { openTerminal } from '../support/terminal.js';
import { startWebhookReceiver } from '../support/webhook-receiver.js';

let cluster: Cluster;
let node: Awaited<ReturnType<typeof moderatedNode>>;
let receiver: Awaited<ReturnType<typeof startWebhookReceiver>>;

beforeAll(async () => {
  receiver = await startWebhookReceiver();
  cluster = await startCluster({
    config: { webhook: { url: receiver.url, secret_env: 'HOOK_SECRET' } },
    env: { HOOK_SECRET: 'shared' },
  });
  node = await moderatedNode(cluster);
});

afterAll(async () => {
  await cluster?.stop();
  await node?.sshd.stop();
  receiver?.stop();
});

const scratch = (name: string) => joinPath(node.sshd.folder, name);
const trail = async (sid: string) => (await cluster.events({ sid })).map(({ event, user }) => `${event} ${user}`);

describe('a moderated session', () => {
  it('reaches the target only once a moderator has joined, who can end it', async () => {
    const connections = node.sshd.connections();
    const owner = await node.connect('strict');
    await owner.waitFor(`chaperone join ${owner.id}`);
    await owner.waitFor(`${cluster.origin}/sessions/${owner.id}`);
    owner.type(`touch ${scratch('early')}\r`);

    const observer = await node.join('mia', owner.id, 'observer');
    await node.join('strict', owner.id, 'moderator');
    await owner.waitFor('strict joined as moderator');
    expect(await node.row(owner.id)).toMatchObject({ state: 'pending', participantCount: 2 });
    expect(node.sshd.connections()).toBe(connections);

    const moderator = await node.join('max', owner.id);
    const shell = await shellOf(owner);
    for (const watcher of [observer, moderator]) {
      await watcher.waitFor(`pid=${shell}.`);
      watcher.type(`touch ${scratch('watcher')}\r`);
    }
    owner.type('echo $((6 * 7))done\r');
    await observer.waitFor('42done');
    observer.type('t');
    await observer.waitFor('Only a moderator may terminate');

    moderator.type('t');
    await owner.waitFor('terminated by the moderator max');
    expect(await Promise.all([moderator.exited, observer.exited])).toEqual([0, 0]);
    expect(await owner.exited).not.toBe(0);
    await expect.poll(() => existsSync(`/proc/${shell}/cwd`)).toBe(false);
    expect([existsSync(scratch('early')), existsSync(scratch('watcher'))]).toEqual([false, false]);
    await expect
      .poll(() => trail(owner.id))
      .toEqual(expect.arrayContaining(['session.join max', 'session.terminate max', 'session.end strict']));
  });

  it('counts one person who joins twice as one, and ends when one of two leaves', async () => {
    const owner = await node.connect('twice');
    await Promise.all([node.join('mia', owner.id, 'moderator'), node.join('mia', owner.id, 'moderator')]);
    expect(await node.row(owner.id)).toMatchObject({ state: 'pending', needs: [expect.stringContaining('1 more')] });
    const second = await node.join('max', owner.id);
    await shellOf(owner);
    second.type('c');
    await owner.waitFor('a required participant left');
    expect([await second.exited, await node.row(owner.id)]).toEqual([0, undefined]);
  });

  it('pauses and resumes around vim, which makes no watcher leave', async () => {
    const file = scratch('notes.txt');
    writeFileSync(file, 'first line\nsecond line\n');
    const owner = await node.connect('pausing');
    const moderator = await node.join('mia', owner.id);
    await shellOf(owner);
    owner.type(`vim -u DEFAULTS -n -i NONE ${file}\r`);
    await expect.poll(moderator.screen).toContain('second line');
    owner.type('A, edited\x1b');
    await expect.poll(owner.screen).toMatch(/^first line, edited\n.*1,18/s);
    const before = owner.screen();

    const late = await node.join('otto', owner.id, undefined, { cols: 120, rows: 50 });
    await expect.poll(late.screen).toContain(before);
    expect(moderator.ended()).toBe(false);
    moderator.type('\x03');
    await expect.poll(owner.screen).toContain('Session paused');
    await expect.poll(late.screen).toContain('Paused.');
    owner.type('dd:w\r');

    await node.join('max', owner.id);
    await expect.poll(owner.screen).toBe(before);
    owner.type(':wq\r');
    await expect.poll(() => readFileSync(file, 'utf8')).toBe('first line, edited\nsecond line\n');
    expect(await trail(owner.id)).toEqual(expect.arrayContaining(['session.pause pausing', 'session.resume pausing']));
  });

  it('takes a frozen moderator to have left', async () => {
    const owner = await node.connect('pausing');
    const moderator = await node.join('mia', owner.id);
    await shellOf(owner);
    process.kill(moderator.pid, 'SIGSTOP');
    await owner.waitFor('mia stopped answering');
    await owner.waitFor('Session paused');
    process.kill(moderator.pid, 'SIGCONT');
    expect(await moderator.exited).toBe(1);
    owner.type('\x03');
    await expect.poll(owner.ended).toBe(true);
  });

  it('holds the input of its owner as a peer, while they hold up the output by not reading', async () => {
    const home = await node.as('strict');
    const command = `seq 1500000 & read line; touch ${scratch('unseen')}`;
    const ssh = spawn('ssh', ['-F', home.sshConfig, '-tt', node.destination, command]);
    onTestFinished(() => void ssh.kill('SIGKILL'));
    const { id } = await until('the session', async () =>
      (await home.api().get<{ id: string; command: string }[]>('/v1/sessions')).find((one) => one.command === command),
    );
    const moderator = sessionClient(await (await node.as('mia')).api().socket(`/v1/sessions/${id}/join`));
    onTestFinished(() => moderator.socket.terminate());
    const peer = sessionClient(await home.api().socket(`/v1/sessions/${id}/join?mode=peer`));
    let shown = 0;
    do {
      shown = moderator.output().length;
      await moderator.next('ping');
    } while (shown === 0 || moderator.output().length > shown);

    peer.socket.send(Buffer.from('\r'));
    await moderator.next('ping');
    expect(existsSync(scratch('unseen'))).toBe(false);
    ssh.stdout.resume();
    await expect.poll(() => existsSync(scratch('unseen'))).toBe(true);
  });

  it('loses a moderator who is locked', async () => {
    await cluster.create({ kind: 'user', version: 'v2', metadata: { name: 'temp' }, spec: { roles: ['moderator'] } });
    const owner = await node.connect('strict');
    const moderator = await node.join('temp', owner.id);
    await shellOf(owner);
    await cluster.create({
      kind: 'lock',
      version: 'v2',
      metadata: { name: 'temp' },
      spec: { target: { user: 'temp' } },
    });
    await owner.waitFor('a required participant left');
    expect(await moderator.exited).toBe(1);
  });

  it('shows its moderator every line, through a pipe and with no terminal', async () => {
    const owner = await node.connect('strict', { command: ['seq 1 200000'] });
    const { status, stdout, stderr } = await (await node.as('mia')).run(['join', owner.id]);
    expect([status, await owner.exited]).toEqual([0, 0]);
    expect(stderr).toMatch(/Command: +seq 1 200000/);
    expect(stdout === `${Array.from({ length: 200_000 }, (_, n) => n + 1).join('\r\n')}\r\n`).toBe(true);
  });

  it('announces its reason and invitees in the listing, to the moderator and by a signed webhook', async () => {
    const options = ['-o', 'SetEnv=CHAPERONE_REASON="disk <!channel> \x1b]0;x\x07" CHAPERONE_INVITE=mia,max LANG=C'];
    const owner = await node.connect('strict', { options });
    await owner.waitFor('Invited: mia, max');
    const mia = await node.as('mia');
    const [first] = await mia.list(['sessions', 'ls']);
    expect(first).toMatchObject({ id: owner.id, kind: 'ssh', state: 'pending', user: 'strict', target: 'web' });
    expect(first).toMatchObject({ participants: [], invited: ['mia', 'max'], waitingForMe: true });
    expect((await mia.run(['sessions', 'ls'])).stdout).toContain('disk <!channel> \\x1b]0;x\\x07');

    const moderator = await node.join('mia', first.link);
    await moderator.waitFor('LANG=C');
    expect(moderator.output()).toContain('disk <!channel> \\x1b]0;x\\x07');

    await expect.poll(() => receiver.received.some(({ body }) => body.includes(owner.id))).toBe(true);
    const { headers, body } = receiver.received.find(({ body }) => body.includes(owner.id))!;
    const signature = createHmac('sha256', 'shared')
      .update(`${headers['x-chaperone-timestamp']}.${body}`)
      .digest('hex');
    expect(headers['x-chaperone-signature']).toBe(`sha256=${signature}`);
    expect(JSON.parse(body)).toMatchObject({
      event: 'session.waiting',
      link: first.link,
      text: expect.stringContaining('&lt;!channel&gt;'),
      data: { invited: ['mia', 'max'] },
    });
  });
});

describe('joining', () => {
  it('is refused, and the session hidden, without the right', async () => {
    const owner = await node.connect('free');
    const [nobody, otto] = await Promise.all([node.as('nobody'), node.as('otto')]);
    const [hidden, missing, wrongMode] = await Promise.all([
      nobody.run(['join', owner.id]),
      nobody.run(['join', 'no-such-id']),
      otto.run(['join', owner.id, '--mode', 'peer']),
    ]);
    expect(hidden).toEqual({ ...missing, status: 1 });
    expect(wrongMode).toMatchObject({ status: 1, stderr: expect.stringContaining('You may join as observer.') });
    expect(await nobody.api().get('/v1/sessions')).toEqual([]);
    expect(await trail(owner.id)).toEqual(expect.arrayContaining(['session.rejected nobody', 'session.rejected otto']));
  });

  it('is not allowed by a rule that lists some sessions', async () => {
    const rules = [{ resources: ['session_tracker'], verbs: ['list'], where: 'session.user == "strict"' }];
    await cluster.create(
      { kind: 'role', version: 'v7', metadata: { name: 'lister' }, spec: { allow: { rules } } },
      { kind: 'user', version: 'v2', metadata: { name: 'lee' }, spec: { roles: ['lister'] } },
    );
    await node.connect('free');
    const { id } = await node.connect('strict');
    expect(await (await node.as('lee')).api().get('/v1/sessions')).toMatchObject([{ id, modes: [] }]);
  });

  it('does not let a client of its own making go beyond its mode', async () => {
    const owner = await node.connect('free');
    await shellOf(owner);
    const open = async (name: string) =>
      sessionClient(await (await node.as(name)).api().socket(`/v1/sessions/${owner.id}/join`));
    const [observer, peer] = await Promise.all([open('otto'), open('pat')]);
    observer.socket.send(Buffer.from(`touch ${scratch('forged')}\r`));
    peer.send({ type: 'terminate' });
    for (const client of [observer, peer]) expect((await client.next('error')).error.code).toBe('mode_forbids');
    owner.type('echo $((6 * 7))alive\r');
    await owner.waitFor('42alive');
    expect(existsSync(scratch('forged'))).toBe(false);
  });

  it('lets a peer type and leave, answers no query twice, and restores their terminal', async () => {
    const owner = await node.connect('free');
    await shellOf(owner);
    const script = `stty -g; "${process.execPath}" "${EXECUTABLE}" join ${owner.id}; stty -g`;
    const peer = closing(openTerminal('sh', ['-c', script], { env: (await node.as('pat')).env, cols: 120, rows: 40 }));
    await peer.waitFor('pid=');
    peer.type('stty size; printf "\\033]52;c;c2VjcmV0\\007\\033[c"; read -rsd c; echo $((6 * 7))read\r');
    await peer.waitFor('42read');
    peer.type('echo $((6 * 7))clean\r');
    await owner.waitFor('42clean');
    expect(owner.output()).toContain('30 100');
    expect(owner.output()).not.toContain('not found');
    expect(peer.output()).not.toContain('\x1b]52');
    peer.type('~.');
    await peer.exited;
    const [before, after] = peer.output().match(/[0-9a-f]+(:[0-9a-f]+){20,}/g)!;
    expect([after, owner.ended()]).toEqual([before, false]);
  });

  it('does not let a peer who needs a moderator type while that moderator is being skipped', async () => {
    await cluster.create({
      kind: 'user',
      version: 'v2',
      metadata: { name: 'ward' },
      spec: { roles: ['peer', 'strict'] },
    });
    const [mia, ward] = [(await node.as('mia')).api(), (await node.as('ward')).api()];
    const owner = await node.connect('free');
    await shellOf(owner);
    const drawsNothing = (await mia.socket(`/v1/sessions/${owner.id}/join?mode=moderator`)).on('error', () => {});
    onTestFinished(() => drawsNothing.terminate());
    await owner.waitFor('mia joined');
    const peer = sessionClient(await ward.socket(`/v1/sessions/${owner.id}/join?mode=peer`));
    await peer.next('joined');
    peer.socket.send(Buffer.from('echo $((6 * 7))watched\r'));
    await owner.waitFor('42watched');
    // In pieces, so that the peer keeps up.
    for (let piece = 0; piece < 4; piece++) {
      owner.type(`seq 1 15000; echo $((6 * 7))end${piece}\r`);
      await until('the output', () => peer.output().includes(`42end${piece}`));
    }

    peer.socket.send(Buffer.from(`touch ${scratch('unwatched')}\r`));
    peer.send({ type: 'terminate' });
    const { error } = await peer.next('error');
    owner.type('echo $((6 * 7))own\r');
    await owner.waitFor('42own');
    expect([existsSync(scratch('unwatched')), error.code]).toEqual([false, 'input_unwatched']);
  });

  it('skips a stalled observer forward, while the owner goes on', async () => {
    const owner = await node.connect('free');
    await shellOf(owner);
    const observer = (await node.as('otto')).start(['join', owner.id]);
    onTestFinished(() => void observer.stop('SIGKILL'));
    await expect.poll(observer.stdout).toContain('pid=');
    observer.child.kill('SIGSTOP');
    owner.type('seq 1 400000; echo $((6 * 7))end\r');
    await owner.waitFor('42end');
    observer.child.kill('SIGCONT');
    await expect.poll(observer.stdout).toContain('42end');
    expect(observer.stderr()).toContain('skipped forward');
    expect(observer.stdout().length).toBeLessThan(500_000);
    observer.child.stdin!.write('c\n');
    expect((await observer.done).status).toBe(0);
  });
});
