import { randomUUID } from 'node:crypto';
import { type Command, Option } from 'commander';
import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import { durationArgument } from './arguments.js';
import { type Client, connect } from './client.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printValue } from './output.js';

interface LockFlags {
  user?: string;
  role?: string;
  login?: string;
  node?: string;
  accessRequest?: string;
  message?: string;
  ttl?: number;
  expires?: string;
  format: Format;
  dataDir?: string;
}

/** A lock may name what does not exist yet, so a misspelt name is no error. Without the right to look, nothing is said. */
async function warnOfUnknown(client: Client, { user, role, node, accessRequest }: LockFlags): Promise<void> {
  for (const [kind, name] of Object.entries({ user, role, node, access_request: accessRequest })) {
    if (!name) continue;
    const collection = kind === 'access_request' ? '/v1/requests' : `/v1/resources/${kind}`;
    await client.get(`${collection}/${encodeURIComponent(name)}`).catch((error: unknown) => {
      if (!(error instanceof Refusal) || error.kind !== 'not_found') return;
      const warning = `warning: There is no ${kind}/${name} that you can see. If it is misspelt, this lock stops nothing.`;
      process.stderr.write(`${printable(warning)}\n`);
    });
  }
}

async function lock(flags: LockFlags, command: Command): Promise<void> {
  const { user, role, login, node, accessRequest, message } = flags;
  const target = { user, role, login, node, access_request: accessRequest };
  if (!Object.values(target).some(Boolean))
    command.error('error: name what to lock: --user, --role, --login, --node or --access-request');
  const name = randomUUID();
  const expires = flags.ttl ? new Date(Date.now() + flags.ttl).toISOString() : flags.expires;
  const resource = { kind: 'lock', version: 'v2', metadata: { name }, spec: { target, message, expires } };
  const client = connect(flags);
  await client.post('/v1/resources', { resources: [resource] });
  await warnOfUnknown(client, flags);
  if (flags.format !== 'text') return printValue(resource, flags.format);
  process.stdout.write(
    `Created lock/${name}${expires ? `, until ${expires}` : ''}.\nTo lift it: chaperone rm lock/${name}\n`,
  );
}

export function register(program: Command): void {
  program
    .command('lock')
    .description('Refuse new access, and end the live sessions, of everything that is named')
    .option('--user <name>', 'a user')
    .option('--role <name>', 'everyone who holds or assumes a role')
    .option('--login <name>', 'an SSH login, on every node')
    .option('--node <name>', 'a node')
    .option('--access-request <id>', 'what an access request gives')
    .option('--message <text>', 'what those who are refused are told')
    .addOption(
      new Option('--ttl <duration>', 'how long it lasts (default: until it is removed)')
        .argParser(durationArgument)
        .conflicts('expires'),
    )
    .option('--expires <time>', 'when it ends, like 2030-01-31T17:00:00Z')
    .addOption(formatOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('lock --user alice --message "Laptop stolen" --ttl 24h'))
    .action(lock);
}
