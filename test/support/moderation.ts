import { onTestFinished } from 'vitest';
import type { Cluster, User } from './cluster.js';
import { until } from './processes.js';
import { startTestSshd } from './sshd.js';
import type { Terminal } from './terminal.js';

const role = (name: string, spec: object) => ({ kind: 'role', version: 'v7', metadata: { name }, spec });
const user = (name: string, ...roles: string[]) => ({
  kind: 'user',
  version: 'v2',
  metadata: { name },
  spec: { roles },
});

/**
 * A node `web`, and people around it. Each owner is named for their sessions: `free` needs nobody, `strict` one
 * moderator, `pausing` one and pauses, `twice` two, and `checked` one who passes presence checks. `mia` and `max`
 * moderate, `otto` observes, `pat` is a peer, and `nobody` has no rights.
 */
export async function moderatedNode(cluster: Cluster) {
  const sshd = await startTestSshd({ authority: await cluster.exported('ssh-target') });
  const policy = {
    name: 'oversight',
    filter: 'contains(user.roles, "moderator")',
    kinds: ['ssh'],
    modes: ['moderator'],
  };
  const needs = (fields: object) => ({ require_session_join: [{ ...policy, ...fields }] });
  const joins = (...modes: string[]) => ({ join_sessions: [{ name: 'all', roles: ['shell'], kinds: ['ssh'], modes }] });
  await cluster.create(
    sshd.node('web'),
    role('shell', { allow: { logins: [sshd.login], node_labels: { '*': '*' } } }),
    role('strict', { allow: needs({}) }),
    role('pausing', { allow: needs({ on_leave: 'pause' }) }),
    role('twice', { allow: needs({ count: 2 }) }),
    role('checked', { options: { require_session_mfa: true }, allow: needs({ on_leave: 'pause' }) }),
    role('moderator', { allow: joins('moderator', 'observer') }),
    role('observer', { allow: joins('observer') }),
    role('peer', { allow: joins('peer') }),
    user('free', 'shell'),
    ...['strict', 'pausing', 'twice', 'checked'].map((name) => user(name, 'shell', name)),
    user('mia', 'moderator'),
    user('max', 'moderator'),
    user('otto', 'observer'),
    user('pat', 'peer'),
    user('nobody'),
  );
  const homes = new Map<string, Promise<User>>();

  function as(name: string): Promise<User> {
    if (!homes.has(name)) homes.set(name, cluster.signIn(name));
    return homes.get(name)!;
  }

  const row = async (id: string) =>
    (await cluster.api.get<{ id: string }[]>('/v1/sessions')).find((one) => one.id === id);
  const destination = `${sshd.login}@web@${cluster.name}`;

  return {
    sshd,
    destination,
    as,
    row,
    /** Stock `ssh` in a terminal, until the test ends. */
    async connect(name: string, { options = [] as string[], command = [] as string[] } = {}) {
      const known = new Set((await cluster.api.get<{ id: string }[]>('/v1/sessions')).map(({ id }) => id));
      const terminal = closing((await as(name)).sshTerminal(['-t', ...options, destination, ...command]));
      const { id } = await until(
        () => `a session of ${name}, whose terminal has:\n${terminal.output()}`,
        async () => (await cluster.api.get<{ id: string }[]>('/v1/sessions')).find((one) => !known.has(one.id)),
      );
      return Object.assign(terminal, { id });
    },
    /** `chaperone join` in a terminal, until the test ends. */
    async join(name: string, id: string, mode?: string, size?: { cols: number; rows: number }) {
      const terminal = closing((await as(name)).terminal(['join', id, ...(mode ? ['--mode', mode] : [])], size));
      await terminal.waitFor('Joined the session');
      return terminal;
    },
  };
}

export function closing(terminal: Terminal): Terminal {
  onTestFinished(() => terminal.close());
  return terminal;
}

/** Waits for the prompt of a shell, and gives its process id. */
export async function shellOf(owner: Terminal): Promise<number> {
  await until(
    () => `a prompt in:\n${owner.screen()}`,
    () => /[$#]$/.test(owner.screen()),
  );
  owner.type('echo "pid=$$."\r');
  return Number((await owner.waitFor(/pid=(\d+)\./))[1]);
}
