import { Argument, type Command, InvalidArgumentError } from 'commander';
import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { OneResource, ResourceChange, ResourceDocument, ResourceList } from '../api/schemas/resources.js';
import type { LockResource } from '../resources/kinds/lock.js';
import { type Client, connect } from './client.js';
import { formatLabels, repeated } from './labels.js';
import { dataDirOption, examples, type Format, formatOption, suggesting } from './options.js';
import { printListing } from './output.js';

interface Where {
  dataDir?: string;
}

interface Reference {
  kind: string;
  name: string | undefined;
}

/** Written out, so that help and completion do not wait for the schemas to load. */
const KIND_NAMES = 'role user node db db_object_import_rule lock oidc token cluster_auth_preference'.split(' ');

const isRequestKind = (kind: string): boolean => /^(access_)?requests?$/.test(kind);

function reference(text: string): Reference {
  const slash = text.indexOf('/');
  if (slash === 0 || slash === text.length - 1) throw new InvalidArgumentError('Write KIND/NAME, as in role/dev.');
  return slash < 0 ? { kind: text, name: undefined } : { kind: text.slice(0, slash), name: text.slice(slash + 1) };
}

function named(text: string): Reference {
  const { kind, name } = reference(text);
  if (name !== undefined) return { kind, name };
  if (kind === 'cap' || kind === 'cluster_auth_preference') return { kind, name: 'cluster-auth-preference' };
  throw new InvalidArgumentError('Write KIND/NAME, as in role/dev.');
}

/** A token is named by its hash, so that its secret is in no URL. */
async function pathOf({ kind, name }: Reference): Promise<string> {
  const path = `/v1/resources/${encodeURIComponent(kind)}`;
  if (name === undefined) return path;
  const shown = /^tokens?$/i.test(kind) ? (await import('../resources/resource.js')).publicName('token', name) : name;
  return `${path}/${encodeURIComponent(shown)}`;
}

function printChanges(changes: readonly ResourceChange[]): void {
  process.stdout.write(
    changes.map(({ kind, name, outcome }) => `${printable(`${kind}/${name}`)} ${outcome}\n`).join(''),
  );
}

async function create(
  extra: string[],
  options: Where & { file?: string[]; force?: boolean },
  command: Command,
): Promise<void> {
  const paths = [...(options.file ?? []), ...extra];
  if (paths.length === 0) command.error('error: name a file with -f FILE, or standard input with -f -');
  const { loadFiles, requireSound } = await import('./resource-files.js');
  const files = await loadFiles(paths);
  requireSound(
    files.flatMap(({ problems }) => problems),
    'Nothing was changed.',
  );
  const resources = files.flatMap((file) => file.resources.map(({ resource }) => resource));
  if (resources.length === 0)
    throw new Refusal('invalid', 'no_resources', `There is no resource in ${paths.join(', ')}.`);
  printChanges(await connect(options).post('/v1/resources', { resources, force: options.force }));
}

async function fetchResources(client: Client, wanted: Reference, secrets: boolean): Promise<ResourceDocument[]> {
  if (isRequestKind(wanted.kind)) {
    throw new Refusal('invalid', 'unknown_kind', 'Access requests are not resources here.', {
      hint: 'Run "chaperone request ls" or "chaperone request show ID".',
    });
  }
  const path = await pathOf(wanted);
  if (wanted.name !== undefined) return [(await client.get<OneResource>(path, { secrets })).resource];
  const { resources, unreadable } = await client.get<ResourceList>(path, { secrets });
  for (const { name, fault } of unreadable) {
    process.stderr.write(`${printable(`warning: ${wanted.kind}/${name} is stored but cannot be read: ${fault}`)}\n`);
  }
  return resources;
}

/** A lock's name is usually random, so the table says what it locks. */
function descriptionOf(resource: ResourceDocument): string {
  const { description } = resource.metadata;
  if (resource.kind !== 'lock') return description ?? '';
  const { target, expires, message } = resource.spec as LockResource['spec'];
  const locked = Object.entries(target).flatMap(([field, name]) => (name ? `${field} ${name}` : []));
  const why = description ?? message;
  return `Locks ${locked.join(', ')}${expires ? ` until ${expires}` : ''}${why ? `: ${why}` : ''}`;
}

async function get(what: string, options: Where & { format: Format; withSecrets?: boolean }): Promise<void> {
  const client = connect(options);
  const kinds = what === 'all' ? (await import('../resources/resource.js')).KINDS : what.split(',');
  const wanted = what.includes('/') ? [reference(what)] : kinds.map((kind) => ({ kind, name: undefined }));
  let resources: ResourceDocument[] = [];
  for (const one of wanted)
    resources = resources.concat(await fetchResources(client, one, options.withSecrets ?? false));
  if (options.format === 'yaml') {
    const { renderYaml } = await import('../resources/render.js');
    return void process.stdout.write(resources.map(renderYaml).join('---\n'));
  }
  await printListing(resources, options.format, {
    empty: 'There are none.',
    columns: {
      KIND: (row) => row.kind,
      NAME: (row) => row.metadata.name,
      LABELS: (row) => formatLabels(row.metadata.labels),
      DESCRIPTION: descriptionOf,
    },
  });
}

async function edit(wanted: Reference, options: Where): Promise<void> {
  const { editResource } = await import('./edit.js');
  printChanges(await editResource(connect(options), await pathOf(wanted)));
}

async function remove(wanted: Reference, options: Where): Promise<void> {
  const client = connect(options);
  if (!isRequestKind(wanted.kind)) return printChanges(await client.delete(await pathOf(wanted)));
  const { id } = await client.delete<{ id: string }>(`/v1/requests/${encodeURIComponent(wanted.name ?? '')}`);
  printChanges([{ kind: 'access_request', name: id, outcome: 'deleted' }]);
}

export function register(program: Command): void {
  program
    .command('create')
    .description('Create the resources in a file: all of them, or none')
    .argument('[files...]', 'more files')
    .option('-f, --file <file>', 'YAML or JSON, a folder of them, or - for standard input; may be repeated', repeated)
    .option('--force', 'replace resources that exist')
    .addOption(dataDirOption())
    .addHelpText('after', examples('create -f roles.yaml', 'create --force -f policy/ --data-dir ./data'))
    .action(create);
  program
    .command('get')
    .description('Print resources, in a form that "create" takes back')
    .addArgument(suggesting(new Argument('<kind[/name]>', `${KIND_NAMES.join(', ')} or all`), [...KIND_NAMES, 'all']))
    .option('--with-secrets', 'also print tokens and client secrets')
    .addOption(formatOption('yaml'))
    .addOption(dataDirOption())
    .addHelpText(
      'after',
      examples('get role/access', 'get nodes --format json', 'get all --with-secrets > resources.yaml'),
    )
    .action(get);
  program
    .command('edit')
    .description('Change a resource in your editor ($VISUAL or $EDITOR)')
    .argument('<kind/name>', 'the resource', named)
    .addOption(dataDirOption())
    .addHelpText('after', examples('edit role/dev'))
    .action(edit);
  program
    .command('rm')
    .description('Remove a resource')
    .argument('<kind/name>', 'the resource, or access_request/ID', named)
    .addOption(dataDirOption())
    .addHelpText('after', examples('rm node/web-1'))
    .action(remove);
}
