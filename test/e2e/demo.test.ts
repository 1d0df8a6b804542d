import { existsSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { closing, shellOf } from '../support/moderation.js';
import { EXECUTABLE, freePort, outputOf, run, start, until } from '../support/processes.js';
import { openTerminal } from '../support/terminal.js';
import { rawConnection } from '../support/wire.js';

let demo;
let port: number;
let printed: string[];

/** The printed line that has all these words. */
const line = (...words: string[]) => printed.find((each) => words.every((word) => each.includes(word)))!;
const script = (person: string, ...commands: string[]) => ['-c', [line(`/${person}/env`), ...commands].join('\n')];
const paste = (person: string, ...commands: string[]) => run('sh', script(person, ...commands));

beforeAll(async () => {
  port = await freePort();
  demo = start(process.execPath, [EXECUTABLE, 'demo', '--port', String(port)]);
  await until(
    () => demo.stdout() + demo.stderr(),
    () => demo.stdout().includes('Ctrl-C stops everything'),
    90_000,
  );
  printed = demo
    .stdout()
    .match(/^ {4}.*$/gm)
    .map((each) => each.trim());
});
afterAll(() => demo.stop());

test("the engineer's shell waits for the moderator, who watches and ends it", async () => {
  const alice = closing(openTerminal('sh', ['-c', line('ssh -F', '/alice/')]));
  const [join, id] = await alice.waitFor(/chaperone join ([\w-]+)/);
  expect(await outputOf(paste('bob', line('sessions ls')))).toContain(id);
  const bob = closing(openTerminal('sh', script('bob', join)));
  await bob.waitFor(`pid=${await shellOf(alice)}.`);
  bob.type('t');
  await alice.waitFor('terminated by the moderator bob');
});

test('the developer reads orders, and payments only after two approvals', async () => {
  const query = () => paste('carol', line('db login'), line('psql service'));
  expect(await query()).toMatchObject({
    stdout: expect.stringContaining('flour'),
    stderr: expect.stringContaining('permission denied for table payments'),
  });
  const asking = start('sh', script('carol', line('request create')));
  const [{ id }] = await until('the request', async () => {
    const rows = JSON.parse(await outputOf(paste('bob', 'chaperone request ls --format json')));
    return rows.length > 0 && rows;
  });
  for (const reviewer of ['bob', 'erin']) await outputOf(paste(reviewer, `chaperone request review ${id} --approve`));
  await outputOf(asking.done);
  expect((await query()).stdout).toContain('4111');
  expect(await outputOf(paste('erin', line('audit ls')))).toContain('access_request.review');
});

test("the invitation leads to the web app over plain HTTP, and dave's session asks for presence", async () => {
  const page = await (await fetch(line('http://localhost'))).text();
  const bundle = await fetch(new URL(/<script[^>]* src="([^"]+)"/.exec(page)![1], `http://localhost:${port}`));
  expect(bundle.headers.get('content-type')).toContain('javascript');
  const dave = closing(openTerminal('sh', ['-c', line('ssh -F', '/dave/')]));
  const [join] = await dave.waitFor(/chaperone join [\w-]+/);
  await closing(openTerminal('sh', script('bob', join))).waitFor(/passkey/i);
});

test('Ctrl-C stops everything, and removes the folder', async () => {
  const resources = JSON.parse(await outputOf(paste('erin', 'chaperone get node --format json'))).concat(
    JSON.parse(await outputOf(paste('erin', 'chaperone get db --format json'))),
  );
  const ports = [port, ...resources.map(({ spec }) => Number((spec.addr ?? spec.uri).split(':')[1]))];
  expect((await demo.stop('SIGINT')).status).toBe(0);
  for (const each of ports)
    expect(
      await new Promise((resolve) => rawConnection(each).socket.on('error', resolve).on('connect', resolve)),
    ).toMatchObject({ code: 'ECONNREFUSED' });
  expect(existsSync(/removes (.*)\n/.exec(demo.stdout())![1])).toBe(false);
});
