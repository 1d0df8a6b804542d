import type { Command } from 'commander';
import { printable } from '../../session/printable.js';
import type { Invited, UserRow } from '../api/schemas/users.js';
import { durationArgument, listArgument } from './arguments.js';
import { connect } from './client.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printListing, printValue } from './output.js';

interface Options {
  dataDir?: string;
  format: Format;
  ttl?: number;
}

interface AddOptions extends Options {
  roles?: string[];
  logins?: string[];
  dbUsers?: string[];
  dbNames?: string[];
  dbRoles?: string[];
}

async function report(invited: Invited, done: string, format: Format): Promise<void> {
  if (invited.warning) process.stderr.write(`warning: ${printable(invited.warning)}\n`);
  if (format !== 'text') return printValue(invited, format);
  const next = invited.link
    ? `Send them this link to register a passkey. It works once, until ${invited.expires}:\n\n  ${printable(invited.link)}`
    : 'They sign in through single sign-on, and can then add a passkey on their account page.';
  process.stdout.write(`${printable(done)}\n${next}\n`);
}

async function add(name: string, options: AddOptions): Promise<void> {
  const { roles = [], logins, dbUsers, dbNames, dbRoles, ttl } = options;
  const traits = { logins, db_users: dbUsers, db_names: dbNames, db_roles: dbRoles };
  const invited = await connect(options).post<Invited>('/v1/users', { name, roles, traits, ttl_ms: ttl });
  await report(
    invited,
    `Created ${name}, with ${roles.length > 0 ? `the roles ${roles.join(', ')}` : 'no role'}.`,
    options.format,
  );
}

function inviting(
  verb: 'invite' | 'reset',
  done: (name: string) => string,
): (name: string, options: Options) => Promise<void> {
  return async (name, options) => {
    const invited = await connect(options).post<Invited>(`/v1/users/${encodeURIComponent(name)}/${verb}`, {
      ttl_ms: options.ttl,
    });
    await report(invited, done(name), options.format);
  };
}

async function list(options: Options): Promise<void> {
  await printListing(await connect(options).get<UserRow[]>('/v1/users'), options.format, {
    columns: {
      NAME: (row) => row.name,
      ROLES: (row) => row.roles.join(','),
      'SIGNS IN WITH': (row) => (row.connector === undefined ? 'passkey' : `oidc/${row.connector}`),
      PASSKEYS: (row) => String(row.passkeys),
    },
    empty: 'There are no users. Add one with "chaperone users add NAME --roles ROLE".',
  });
}

export function register(program: Command): void {
  const users = program
    .command('users')
    .description('Add users, invite them to register a passkey, and recover their accounts')
    .addHelpText('after', examples('users add alice --roles access --logins deploy', 'users ls'));
  const command = (usage: string, description: string, example: string): Command =>
    users
      .command(usage)
      .description(description)
      .addOption(dataDirOption())
      .addOption(formatOption())
      .addHelpText('after', examples(example));
  const withLink = (usage: string, description: string, example: string): Command =>
    command(usage, description, example).option(
      '--ttl <duration>',
      'how long the link works (default: 24h)',
      durationArgument,
    );

  withLink(
    'add <name>',
    'Create a user, and print their invitation link',
    'users add alice --roles access --logins deploy',
  )
    .option('--roles <roles>', 'their roles, separated by commas', listArgument)
    .option('--logins <logins>', 'the trait for {{internal.logins}}', listArgument)
    .option('--db-users <users>', 'the trait for {{internal.db_users}}', listArgument)
    .option('--db-names <names>', 'the trait for {{internal.db_names}}', listArgument)
    .option('--db-roles <roles>', 'the trait for {{internal.db_roles}}', listArgument)
    .action(add);
  withLink(
    'invite <name>',
    'Print an invitation link for a user who has no passkey yet',
    'users invite alice --ttl 2h',
  ).action(inviting('invite', (name) => `Invited ${name}.`));
  withLink(
    'reset <name>',
    "Remove a user's passkeys, end their logins, and print a new invitation link",
    'users reset alice',
  ).action(inviting('reset', (name) => `Removed the passkeys of ${name}, and ended their logins.`));
  command('ls', 'List the users', 'users ls --format json').action(list);
}
