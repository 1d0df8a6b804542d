import type { Command } from 'commander';

export interface CommandGroup {
  /** Adds the group's top-level commands to the program. */
  register(program: Command): void;
}

export interface CommandEntry {
  name: string;
  summary: string;
  heading: string;
  /** Loaded only when the command runs, so that the program starts fast. */
  load(programFor: (args: readonly string[]) => Promise<Command>): Promise<CommandGroup[]>;
}

type Load = () => Promise<CommandGroup>;

function under(
  heading: string,
  rows: readonly (readonly [name: string, summary: string, load: Load])[],
): CommandEntry[] {
  return rows.map(([name, summary, load]) => ({ name, summary, heading, load: async () => [await load()] }));
}

const resources: Load = () => import('./resources.js');
const sessions: Load = () => import('./sessions.js');
const recordings: Load = () => import('./recordings.js');
const backup: Load = () => import('./backup.js');
const login: Load = () => import('./login.js');
const ssh: Load = () => import('./ssh.js');
const policy: Load = () => import('./policy.js');
const agent: Load = () => import('./agent.js');

const proxy: CommandEntry = {
  name: 'proxy',
  summary: 'carry the connection of ssh or of a database tool',
  heading: 'Connect:',
  load: () => Promise.all([import('./proxy-ssh-command.js'), import('./proxy-db.js')]),
};

const completion: CommandEntry = {
  name: 'completion',
  summary: 'print the completion script for bash, zsh or fish',
  heading: 'Run:',
  load: async (programFor) => [(await import('./completion.js')).completionGroup(programFor)],
};

export const COMMANDS: readonly CommandEntry[] = [
  ...under('Connect:', [
    ['login', 'get short-lived certificates, through the browser', login],
    ['status', 'show who you are logged in as', login],
    ['logout', 'remove your keys and certificates', login],
    ['ls', 'list the nodes that you can reach', () => import('./ls.js')],
    ['ssh', 'open a shell or run a command on a node', ssh],
    ['config', 'print the settings for ~/.ssh/config', ssh],
    ['db', 'list, connect to and check databases', () => import('./db.js')],
    ['request', 'ask for access for a while, and review requests', () => import('./request.js')],
  ]),
  proxy,
  ...under('Watch:', [
    ['sessions', 'list live sessions', sessions],
    ['join', 'watch, moderate or share a live session', sessions],
    ['recordings', 'list and export recordings', recordings],
    ['play', 'play a recording', recordings],
    ['audit', 'read and verify the audit log', () => import('./audit.js')],
  ]),
  ...under('Administer:', [
    ['create', 'create the resources in a file', resources],
    ['get', 'print resources', resources],
    ['edit', 'change a resource in your editor', resources],
    ['rm', 'remove a resource', resources],
    ['users', 'invite users, and recover their accounts', () => import('./users.js')],
    ['lock', 'lock out a user, role, login, node or request', () => import('./lock.js')],
    ['auth', 'export and rotate authorities, and sign certificates', () => import('./auth.js')],
    ['tokens', 'make a token for agents to join with', agent],
    ['agents', 'list and remove agents', agent],
  ]),
  ...under('Understand policy:', [
    ['policy', 'check and test resource files', policy],
    ['explain', 'say why an access is allowed or refused', policy],
    ['who-can', 'list who reaches a node or a database', policy],
  ]),
  ...under('Run:', [
    ['demo', 'run a whole cluster on loopback, to try it', () => import('./demo.js')],
    ['serve', 'run the proxy', () => import('./serve.js')],
    ['agent', "offer this host's sshd and databases through a tunnel", agent],
    ['backup', "write the cluster's state to a file", backup],
    ['restore', 'load a backup into a new cluster', backup],
  ]),
  completion,
];
