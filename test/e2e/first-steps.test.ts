import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { type Cluster, startCluster } from '../support/cluster.js';
import { enrolledDatabase } from '../support/enrolled-database.js';
import { moderatedNode, shellOf } from '../support/moderation.js';
import { EXECUTABLE, outputOf, ROOT, run, temporaryFolder } from '../support/processes.js';
import { https } from '../support/wire.js';

let cluster: Cluster;
let node, db;

beforeAll(async () => {
  // Longer than the path of a socket may be.
  cluster = await startCluster({
    folderName: 'a folder with spaces, and a name that is long enough to overflow the path of a socket on any system',
  });
  [node, db] = await Promise.all([moderatedNode(cluster), enrolledDatabase(cluster)]);
});
afterAll(async () => {
  await cluster?.stop();
  await Promise.all([node?.sshd.stop(), db?.postgres.stop()]);
});

test('one port serves a moderated ssh, a provisioned psql and the web app at once', async () => {
  await cluster.create(db.postgres.resource('orders', {}, { admin_user: db.adminUser }), {
    kind: 'user',
    version: 'v2',
    metadata: { name: 'dev' },
    spec: { roles: ['reader'] },
  });
  const dev = await node.as('dev');
  await db.login(dev);
  const [owner, psql] = [await node.connect('strict'), await db.livePsql(dev)];
  expect([node.sshd.connections(), await db.rightsOf('dev')]).toEqual([0, { login: true, reads: true }]);
  const moderator = await node.join('mia', owner.id);
  await moderator.waitFor(`pid=${await shellOf(owner)}.`);
  const page = await https(cluster.port, `/sessions/${owner.id}`, {
    ca: await cluster.exported('tls'),
    headers: { accept: 'text/html' },
  });
  expect(page).toMatchObject({ status: 200, body: expect.stringContaining('<script') });
  moderator.type('t');
  psql.child.stdin.end();
  await Promise.all([owner.exited, psql.done]);
  await expect.poll(() => db.rightsOf('dev')).toEqual({ login: false, reads: false });
});

test("the sample compose file's enrolment applies, and both compose files name only files that exist", async () => {
  const [trust, bin] = [temporaryFolder(), temporaryFolder()];
  symlinkSync(EXECUTABLE, join(bin, 'chaperone'));
  writeFileSync(join(trust, 'orders.crt'), db.postgres.caCert);
  await outputOf(
    run('sh', [join(ROOT, 'docker/single/enrol.sh')], {
      env: { DATA: cluster.dataDir, TRUST: trust, PATH: `${bin}:${process.env.PATH}` },
    }),
  );
  expect(readFileSync(join(trust, 'ssh-target.pub'), 'utf8')).toBe(await cluster.exported('ssh-target'));
  expect((await (await cluster.signIn('alice')).list(['db', 'ls'])).map(({ name }) => name)).toEqual(['orders']);
  for (const folder of ['single', 'cluster'].map((name) => join(ROOT, 'docker', name))) {
    for (const { volumes = [], build } of Object.values(
      parse(readFileSync(join(folder, 'compose.yaml'), 'utf8'), { merge: true }).services,
    )) {
      const paths = [
        ...volumes.filter((volume) => volume.startsWith('.')).map((volume) => volume.split(':')[0]),
        ...(build ? [join(build.context, build.dockerfile)] : []),
      ];
      expect(paths.filter((path) => !existsSync(join(folder, path)))).toEqual([]);
    }
  }
});

test('signing into a home again drops the database certificates of its old key, and nothing else', async () => {
  const dev = await node.as('dev');
  await db.login(dev);
  const home = dev.env.CHAPERONE_HOME;
  writeFileSync(join(home, 'db/notes.txt'), '');
  await outputOf(cluster.admin(['auth', 'sign', '--user', 'dev', '--out', home]));
  expect(readdirSync(join(home, 'db'))).toEqual(['notes.txt']);
});
