import type { Command } from 'commander';
import type { NodeRow } from '../api/schemas/resources.js';
import { connect } from './client.js';
import { formatLabels, pairList } from './labels.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printListing } from './output.js';

interface Options {
  query?: string;
  search?: string;
  format: Format;
  dataDir?: string;
}

async function list(labels: [string, string][] = [], { query, search, format, dataDir }: Options): Promise<void> {
  const found = await connect({ dataDir }).get<NodeRow[]>('/v1/nodes', { query, search });
  const rows = found.filter((row) => labels.every(([key, value]) => row.labels[key] === value));
  const isFiltered = query || search || labels.length > 0;
  await printListing(rows, format, {
    empty: isFiltered ? 'No node that you can reach matches.' : 'There are no nodes that you can reach.',
    columns: {
      NAME: (row) => row.name,
      ADDRESS: (row) => row.addr || '(agent)',
      ...(dataDir === undefined ? { LOGINS: (row: NodeRow) => row.logins.join(',') } : {}),
      LABELS: (row) => formatLabels(row.labels),
    },
  });
}

export function register(program: Command): void {
  program
    .command('ls')
    .description('List the nodes that you can reach, with your logins on each')
    .argument('[labels]', 'only nodes with these labels: key=value,…', (text) => pairList(text))
    .option('--query <condition>', 'only nodes for which the condition holds')
    .option('--search <words>', 'only nodes with all these words in their name, description or labels')
    .addOption(formatOption())
    .addOption(dataDirOption())
    .addHelpText('after', examples('ls env=prod', `ls --query 'labels["env"] != "prod" && search("web")'`))
    .action(list);
}
