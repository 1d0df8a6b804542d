// What the agent asks of the host's own tools. Which accounts it may touch is decided in host-users.ts.
import { rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Refusal } from '../../session/refusal.js';
import { execute } from './system.js';

const SUDOERS_FOLDER = '/etc/sudoers.d';
const NOT_FOUND = 2;
/** Stricter than the tools are: no digit first, since they would read that as an id, and nothing that sudoers reads. */
const SAFE_NAME = /^[A-Za-z_][A-Za-z0-9_.@-]{0,31}$/;

export interface Account {
  uid: number;
  comment: string;
}

export function hostRefusal(message: string, hint: string): Refusal {
  return new Refusal('unavailable', 'host_user_failed', message, { hint });
}

async function must(what: string, argv: readonly string[]): Promise<void> {
  const { status, complaint } = await execute(argv);
  if (status !== 0)
    throw hostRefusal(
      `The agent could not ${what}: ${complaint}`,
      'It must run as root, and the role must name what the host accepts.',
    );
}

function checkName(kind: string, name: string): void {
  if (!SAFE_NAME.test(name))
    throw hostRefusal(
      `The agent will not create the ${kind} "${name}".`,
      'Use letters, digits and _ . @ - with a letter first.',
    );
}

export async function findAccount(login: string): Promise<Account | undefined> {
  const { status, stdout, complaint } = await execute(['getent', 'passwd', '--', login]);
  if (status === NOT_FOUND) return undefined;
  if (status !== 0)
    throw hostRefusal(`The agent could not look up the account: ${complaint}`, 'Check that getent works on the host.');
  const [, , uid, , comment = ''] = stdout.split(':');
  return { uid: Number(uid), comment };
}

export async function createAccount(login: string, comment: string): Promise<void> {
  checkName('account', login);
  // `*` matches no password. The default, `!`, would make an sshd without PAM treat the account as locked.
  await must('create the account', ['useradd', '--create-home', '--password', '*', '--comment', comment, '--', login]);
}

export function deleteAccount(login: string): Promise<void> {
  return must('remove the account', ['userdel', '--remove', '--', login]);
}

export async function setGroups(login: string, groups: readonly string[]): Promise<void> {
  for (const group of groups) {
    checkName('group', group);
    await must(`create the group ${group}`, ['groupadd', '--force', '--', group]);
  }
  await must("set the account's groups", ['usermod', '--groups', groups.join(','), '--', login]);
}

/** The account is named by its id: in sudoers, a name such as ALL would mean everyone. */
export async function setSudoers(uid: number, entries: readonly string[]): Promise<void> {
  const file = join(SUDOERS_FOLDER, `chaperone-${uid}`);
  if (entries.length === 0) return rm(file, { force: true });
  if (entries.some((entry) => /\p{Cc}|\\\s*$|^\s*,/u.test(entry)))
    throw hostRefusal(
      'An entry of host_sudoers reaches beyond its own line or user.',
      'Write each like ALL=(root) NOPASSWD: /usr/bin/id.',
    );
  // sudo ignores a file with a dot in its name, so the draft has no effect until it is renamed.
  const draft = `${file}.draft`;
  try {
    await writeFile(draft, entries.map((entry) => `#${uid} ${entry}\n`).join(''), { mode: 0o440 });
    await must('accept host_sudoers', ['visudo', '--check', '--file', draft]);
    await rename(draft, file);
  } finally {
    await rm(draft, { force: true });
  }
}
