import { join, resolve } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { type HostPort, parseHostPort } from '../../proxy/host-port.js';
import type { AgentRow, NewToken } from '../api/schemas/agents.js';
import { formatDuration, MINUTE } from '../resources/duration.js';
import { durationArgument, listArgument, parsedBy } from './arguments.js';
import { connect } from './client.js';
import { leaveRoomForBuffers } from './heap.js';
import { homeFolder } from './home.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printListing, printValue } from './output.js';
import { stopSignal } from './signals.js';

interface AgentFlags {
  proxy?: string;
  token?: string;
  caPin?: string;
  config?: string;
  dataDir?: string;
  name?: string;
  labels?: [string, string][];
  sshd?: HostPort;
}

const TOKEN_TTL_MS = 30 * MINUTE;

function labelsArgument(written: string, earlier: readonly [string, string][] = []): [string, string][] {
  const pairs = listArgument(written).map((pair): [string, string] => {
    const [, key, value = ''] = /^([^=]+)=(.*)$/.exec(pair) ?? [];
    if (key === undefined) throw new InvalidArgumentError('Write labels like env=prod,team=web.');
    return [key.trim(), value.trim()];
  });
  return [...earlier, ...pairs];
}

function kindsArgument(written: string): string[] {
  const kinds = listArgument(written.toLowerCase());
  if (kinds.length > 0 && kinds.every((kind) => kind === 'node' || kind === 'db')) return kinds;
  throw new InvalidArgumentError('Use node, db or node,db.');
}

async function agent(flags: AgentFlags, command: Command): Promise<void> {
  const [{ runAgent }, { readAgentConfig }, { createLog }] = await Promise.all([
    import('../agent/agent.js'),
    import('../agent/config.js'),
    import('../server/logger.js'),
  ]);
  leaveRoomForBuffers();
  const file = readAgentConfig(flags.config);
  const proxy =
    flags.proxy ?? file.proxy ?? command.error('error: give --proxy HOST:PORT, or set proxy in the configuration file');
  const config = {
    ...file,
    name: flags.name ?? file.name,
    labels: { ...file.labels, ...Object.fromEntries(flags.labels ?? []) },
    ssh: flags.sshd ? { hostKeys: undefined, createHostUsers: true, ...file.ssh, addr: flags.sshd } : file.ssh,
  };
  const folder = resolve(flags.dataDir ?? file.dataDir ?? join(homeFolder(), 'agent'));
  await runAgent(
    config,
    { folder, proxy, name: config.name, token: flags.token, caPin: flags.caPin },
    createLog('info'),
    stopSignal(),
  );
}

async function addToken(flags: { type: string[]; ttl: number; format: Format; dataDir?: string }): Promise<void> {
  const made = await connect(flags).post<NewToken>('/v1/tokens', { kinds: flags.type, ttlMs: flags.ttl });
  if (flags.format !== 'text') return printValue(made, flags.format);
  process.stdout.write(`${made.token}\n`);
  process.stderr.write(
    `\nAgents can join with this token for ${formatDuration(flags.ttl)}. On each host, run:\n\n  chaperone agent --proxy ${made.proxy} --token ${made.token}\n`,
  );
}

export function register(program: Command): void {
  program
    .command('agent')
    .description("Offer this host's sshd and databases to a proxy, through a connection that it dials itself")
    .option('--proxy <addr>', 'the proxy, as HOST:PORT')
    .addOption(
      new Option('--token <token>', 'from "tokens add"; needed at the first start alone').env('CHAPERONE_TOKEN'),
    )
    .option('--ca-pin <pin>', 'the pin of a private authority, if the token does not hold it')
    .option('--config <file>', 'databases, labels from commands and other settings')
    .option('--data-dir <dir>', "where the agent's key is kept (default: agent in CHAPERONE_HOME)")
    .option('--name <name>', "the node's name (default: the host name)")
    .option('--labels <pairs>', 'static labels, as env=prod,team=web', labelsArgument)
    .option(
      '--sshd <addr>',
      'where sshd listens (default: 127.0.0.1:22)',
      parsedBy((addr) => parseHostPort(addr, 22), 'Write it like 127.0.0.1:22.'),
    )
    .addHelpText('after', examples('agent --proxy access.example.com:443 --token TOKEN --labels env=prod'))
    .action(agent);

  const tokens = program
    .command('tokens')
    .description('Tokens that let agents join')
    .addHelpText('after', examples('tokens add'));
  tokens
    .command('add')
    .description('Make a token that agents can join with until it expires')
    .addOption(
      new Option('--type <kinds>', 'what they may offer').argParser(kindsArgument).default(['node', 'db'], 'node,db'),
    )
    .addOption(
      new Option('--ttl <duration>', 'how long it is good for')
        .argParser(durationArgument)
        .default(TOKEN_TTL_MS, '30m'),
    )
    .addOption(formatOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('tokens add --type node --ttl 1h'))
    .action(addToken);

  const agents = program
    .command('agents')
    .description('The agents that have joined')
    .addHelpText('after', examples('agents ls'));
  agents
    .command('ls')
    .description('List the agents, and what each offers')
    .addOption(formatOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('agents ls --format json'))
    .action(async (flags: { format: Format; dataDir?: string }) =>
      printListing(await connect(flags).get<AgentRow[]>('/v1/agents'), flags.format, {
        empty: 'No agent has joined. Start with "chaperone tokens add".',
        columns: {
          ID: (row) => row.id,
          NAME: (row) => row.name,
          CONNECTED: (row) => (row.connected ? 'yes' : 'no'),
          OFFERS: (row) => row.offers.join(', '),
        },
      }),
    );
  agents
    .command('rm <id>')
    .description('Disconnect an agent for good, and remove what it offers')
    .addOption(dataDirOption())
    .addHelpText('after', examples('agents rm 5f0c2a9e71d34b86'))
    .action(async (id: string, flags: { dataDir?: string }) => {
      await connect(flags).delete(`/v1/agents/${encodeURIComponent(id)}`);
      process.stdout.write('Removed.\n');
    });
}
