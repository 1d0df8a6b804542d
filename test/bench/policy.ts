import { compilePattern } from '../../src/policy/pattern.js';
import { decideSsh } from '../../src/policy/ssh.js';
import { type Cluster, startCluster } from '../support/cluster.js';
import { person, roleDocument, target, userDocument } from '../support/policy.js';
import { type Bench, cpuMs, figure, median, ratio, timed } from './harness.js';

const ROLES = 50;
const ROUNDS = 7;
const traits = { logins: ['ada'], teams: ['team-3', 'team-7'] };

/** Ten roles each of a literal, a glob, a regular expression, a template and a label expression. Every fifth denies too. */
function roleSpec(index: number) {
  const labels = [
    { node_labels: { env: 'dev', team: `team-${index}` } },
    { node_labels: { region: `eu-*-${index % 4}` } },
    { node_labels: { team: `^team-(${index}|${index + 1})$`, env: ['dev', 'staging'] } },
    { node_labels: { team: '{{external.teams}}' } },
    { node_labels_expression: `labels["env"] != "prod" && contains(user.spec.traits["teams"], labels["team"])` },
  ][index % 5];
  const deny = index % 5 === 0 ? { logins: ['root'], node_labels: { tier: `secret-${index}` } } : {};
  return { allow: { logins: ['{{internal.logins}}', `svc-${index}`], ...labels }, deny };
}

const specs = Array.from({ length: ROLES }, (_, index) => roleSpec(index));
const labelsOf = (n: number) => ({
  env: ['dev', 'staging', 'prod'][n % 3]!,
  team: `team-${n % 60}`,
  region: `eu-west-${n % 4}`,
  tier: 'web',
});

function decisionMicroseconds(): number {
  const subject = person(specs, { traits });
  const nodes = Array.from({ length: 1000 }, (_, n) => target(labelsOf(n), `node-${n}`));
  const samples = Array.from({ length: 50_000 }, (_, n) => {
    const started = performance.now();
    decideSsh(subject, nodes[n % nodes.length]!, 'ada');
    return (performance.now() - started) * 1000;
  });
  return median(samples);
}

async function patternMs(length: number): Promise<number> {
  const [matches, value] = [compilePattern('^(a+)+$'), `${'a'.repeat(length)}!`];
  const samples: number[] = [];
  for (let round = 0; round < 9; round++) samples.push(await timed(() => matches(value)));
  return median(samples);
}

interface Listing {
  /** The server's processor time. */
  server: number;
  /** To the last byte of the answer. */
  whole: number;
}

async function listing(cluster: Cluster, user: string, size: number): Promise<Listing> {
  const api = (await cluster.signIn(user)).api();
  const listed = (await api.get<unknown[]>('/v1/nodes')).length;
  if (listed !== size) throw new Error(`${listed} of ${size} nodes were listed`);
  const before = cpuMs(cluster.pid());
  const samples: number[] = [];
  for (let round = 0; round < ROUNDS; round++)
    samples.push(await timed(async () => (await api.stream('/v1/nodes')).toArray()));
  return { server: (cpuMs(cluster.pid()) - before) / ROUNDS, whole: median(samples) };
}

/** Both users reach every node. One of `worst`'s roles reads a label that no two nodes share. */
async function listings({ quick, report }: Bench): Promise<void> {
  const cluster = await startCluster();
  const apply = (resources: object[]) => cluster.api.post('/v1/resources', { resources });
  const names = specs.map((_, index) => `r${index}`);
  await apply([
    ...specs.map((spec, index) => roleDocument(`r${index}`, spec)),
    roleDocument('by-host', { deny: { node_labels: { host: 'vault-*' } } }),
    userDocument('usual', names, traits),
    userDocument('worst', [...names.slice(1), 'by-host'], traits),
  ]);
  const node = (n: number) => ({
    kind: 'node',
    metadata: { name: `node-${n}`, labels: { ...labelsOf(n), host: `node-${n}` } },
    spec: { addr: '127.0.0.1:22' },
  });
  const smaller = new Map<string, Listing>();
  let count = 0;
  for (const size of quick ? [10_000] : [10_000, 100_000]) {
    for (; count < size; count += 1000) await apply(Array.from({ length: 1000 }, (_, n) => node(count + n)));
    for (const [user, fleet] of Object.entries({ usual: '60 sets of labels', worst: 'all different' })) {
      const [took, before] = [await listing(cluster, user, size), smaller.get(user)];
      smaller.set(user, took);
      report({
        work: `\`ls\` of ${size.toLocaleString('en')} nodes (${fleet}), ${ROLES} roles`,
        ours: `${figure(took.server, 'ms')} on the server; ${figure(took.whole, 'ms')} in all`,
        ...(before
          ? { beside: '10,000 nodes', ...ratio(took.server, before.server, { atMost: 15 }) }
          : { goal: '< 200 ms', met: took.server < 200 }),
      });
    }
  }
  await cluster.stop();
}

export async function run(bench: Bench): Promise<void> {
  const { wants, report } = bench;
  if (wants('policy-decision')) {
    const took = decisionMicroseconds();
    report({ work: `one SSH decision, ${ROLES} roles`, ours: figure(took, 'µs'), goal: '< 50 µs', met: took < 50 });
  }
  if (wants('policy-pattern')) {
    const [short, long] = [await patternMs(100_000), await patternMs(1_000_000)];
    const beside = `100,000 characters: ${figure(short, 'ms')}`;
    report({
      work: '`^(a+)+$` on 1,000,000 characters',
      ours: figure(long, 'ms'),
      beside,
      ...ratio(long, short, { atMost: 15 }),
    });
  }
  if (wants('policy-ls')) await listings(bench);
}
