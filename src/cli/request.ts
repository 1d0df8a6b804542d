import { type Command, Option } from 'commander';
import { Refusal } from '../../session/refusal.js';
import type {
  CreatedRequest,
  NewRequest,
  Requestable,
  RequestableResource,
  RequestFilter,
  RequestRow,
} from '../api/schemas/requests.js';
import { DURATION_HINT, parseDuration } from '../resources/duration.js';
import { listArgument, parsedBy } from './arguments.js';
import { connect } from './client.js';
import { loggedInHome } from './home.js';
import { formatLabels, groupPairs, pairList } from './labels.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printListing, printValue } from './output.js';
import { printWarnings, reissue, say, waitAndAssume } from './request-access.js';
import { requestText, shortTime } from './request-text.js';

interface Common {
  format: Format;
  dataDir?: string;
}

interface Opinion extends Common {
  reason?: string;
  annotations?: [string, string][];
}

const REASON_WIDTH = 40;

const pathOf = (id: string): string => `/v1/requests/${encodeURIComponent(id)}`;
const duration = parsedBy((written) => (parseDuration(written) ? written : undefined), DURATION_HINT);

const state = parsedBy(
  (written) => ['PENDING', 'APPROVED', 'DENIED', 'EXPIRED'].find((known) => known === written.toUpperCase()),
  'Give pending, approved, denied or expired.',
);

async function print(request: RequestRow, format: Format): Promise<void> {
  if (format === 'text') process.stdout.write(requestText(request));
  else await printValue(request, format);
}

async function create(
  options: NewRequest & Common & { resource?: string[]; nowait?: boolean },
  command: Command,
): Promise<void> {
  const { resource: resources, nowait, format, ...asked } = options;
  if (!asked.roles?.length && !resources?.length) command.error('error: give --roles or --resource');
  const request = await connect().post<CreatedRequest>('/v1/requests', { ...asked, resources });
  await print(request, format);
  printWarnings(request);
  if (asked.dryRun) say('This was a dry run: no request was made.');
  else if (nowait) say(`Once it is approved, run "chaperone login --request-id ${request.id}".`);
  else await waitAndAssume(request);
}

async function list(
  options: Common & Pick<RequestFilter, 'state'> & Record<'mine' | 'reviewable' | 'suggested', boolean>,
): Promise<void> {
  const view = (['mine', 'reviewable', 'suggested'] as const).find((name) => options[name]);
  const rows = await connect(options).get<RequestRow[]>('/v1/requests', { view, state: options.state });
  await printListing(rows, options.format, {
    empty: 'There are no such access requests.',
    columns: {
      ID: (row) => row.id,
      USER: (row) => row.user,
      STATE: (row) => (row.assumed ? `${row.state} (assumed)` : row.state),
      ROLES: (row) => row.roles.join(','),
      RESOURCES: (row) => row.resources.join(',') || '-',
      ENDS: (row) => shortTime(row.ends),
      REASON: ({ reason }) => (reason.length > REASON_WIDTH ? `${reason.slice(0, REASON_WIDTH - 1)}…` : reason),
    },
  });
}

interface Offer extends Omit<RequestableResource, 'kind'> {
  kind: 'role' | 'node' | 'db';
  description?: string;
}

async function search(
  options: Common & { kind?: Offer['kind']; query?: string; search?: string; labels?: [string, string][] },
): Promise<void> {
  const { kind, query, search: words, labels = [] } = options;
  const client = connect();
  const wantsRoles = kind === 'role' || (!kind && !query && labels.length === 0);
  const roles = wantsRoles ? (await client.get<Requestable>('/v1/requestable')).roles : [];
  const resources =
    kind === 'role' ? [] : await client.get<Offer[]>('/v1/requestable/resources', { kind, query, search: words });
  const offers: Offer[] = [
    ...roles
      .filter(({ name, description }) => `${name} ${description}`.toLowerCase().includes(words?.toLowerCase() ?? ''))
      .map(
        ({ name, description }): Offer => ({
          id: `role/${name}`,
          kind: 'role',
          name,
          description,
          labels: {},
          roles: [name],
        }),
      ),
    ...resources.filter((offer) => labels.every(([key, value]) => offer.labels[key] === value)),
  ];
  await printListing(offers, options.format, {
    empty: 'There is nothing like that which you may request.',
    columns: {
      KIND: (row) => row.kind,
      NAME: (row) => row.name,
      'REQUEST WITH': (row) => (row.kind === 'role' ? `--roles ${row.name}` : `--resource ${row.id}`),
      ABOUT: (row) => row.description ?? formatLabels(row.labels),
    },
  });
}

async function submit(path: string, approves: boolean, options: Opinion & { roles?: string[] }): Promise<void> {
  const { reason, roles, annotations } = options;
  const body = { state: approves ? 'APPROVED' : 'DENIED', reason, roles, annotations: groupPairs(annotations) };
  await print(await connect(options).post<RequestRow>(path, body), options.format);
}

async function drop(ids: string[]): Promise<void> {
  const held = loggedInHome().profile.requests;
  const stranger = ids.find((id) => id !== '*' && !held.includes(id));
  if (stranger !== undefined) {
    throw new Refusal('not_found', 'request_not_assumed', `You have not assumed a request ${stranger}.`, {
      hint: 'Run "chaperone status" to see the ones that you have.',
    });
  }
  const dropped = ids.length === 0 || ids.includes('*') ? held : ids;
  if (dropped.length === 0) return say('You have not assumed any request.');
  await reissue({ drop: dropped });
  say(`Dropped ${dropped.join(', ')}. Sessions that are open go on; "chaperone request rm ID" ends them too.`);
}

export function register(program: Command): void {
  const request = program
    .command('request')
    .description('Ask for roles or resources for a while, and review such requests')
    .addHelpText('after', examples('request create --roles dba --reason "INC-4711"', 'request ls --reviewable'));
  const command = (usage: string, description: string, ...lines: string[]): Command =>
    request
      .command(usage)
      .description(description)
      .addHelpText('after', examples(...lines.map((line) => `request ${line}`)));
  const opinion = (usage: string, description: string, example: string): Command =>
    command(usage, description, example)
      .option('--reason <text>', 'why')
      .option('--annotations <key=value,…>', 'notes for the audit log and for filters', pairList)
      .addOption(formatOption());

  command(
    'create',
    'Request access, wait for the outcome, and assume it',
    'create --roles dba --reason "INC-4711"',
    'create --resource node/web-1 --max-duration 1h --nowait',
  )
    .option('--roles <roles>', "the roles, or '*' for all that you may request", listArgument)
    .option('--resource <kind/name>', 'a node or a database to request; may be repeated', listArgument)
    .option('--reason <text>', 'why you need it')
    .option('--reviewers <users>', 'who should review it', listArgument)
    .option('--max-duration <duration>', 'end the access this long from now, if that is sooner', duration)
    .option('--session-ttl <duration>', 'the same as --max-duration', duration)
    .option('--request-ttl <duration>', 'how long it may stay pending (at most 7d)', duration)
    .option('--assume-start-time <time>', 'when the access starts, as 2030-01-31T17:00:00Z')
    .option('--nowait', 'do not wait; assume it later with "login --request-id"')
    .option('--dry-run', 'show what would be requested, and request nothing')
    .addOption(formatOption())
    .action(create);
  command('ls', 'List your requests, and those that you may review or list', 'ls --reviewable')
    .addOption(new Option('--mine', 'only your own').conflicts(['reviewable', 'suggested']))
    .addOption(new Option('--reviewable', 'only those that you can review now').conflicts('suggested'))
    .option('--suggested', 'only those of them that name you as a reviewer')
    .option('--state <state>', 'only those that are pending, approved, denied or expired', state)
    .addOption(formatOption())
    .addOption(dataDirOption())
    .action(list);
  command('show <id>', 'Show a request, where each threshold stands, and what is still needed', 'show ID')
    .addOption(formatOption())
    .addOption(dataDirOption())
    .action(async (id: string, options: Common) => print(await connect(options).get(pathOf(id)), options.format));
  command('search', 'List the roles, nodes and databases that you may request', 'search --kind node --labels env=prod')
    .addOption(new Option('--kind <kind>', 'only this kind').choices(['role', 'node', 'db']))
    .option('--labels <key=value,…>', 'only resources with these labels', pairList)
    .option('--query <condition>', 'only resources for which the condition holds')
    .option('--search <words>', 'only those with these words in their name, description or labels')
    .addOption(formatOption())
    .action(search);
  opinion('review <id>', 'Give your review of a request', 'review ID --approve --reason "agreed in INC-4711"')
    .addOption(new Option('--approve', 'vote to approve').conflicts('deny'))
    .option('--deny', 'vote to deny')
    .action((id: string, options: Opinion & { approve?: boolean; deny?: boolean }, self: Command) => {
      if (!options.approve && !options.deny) self.error('error: give --approve or --deny');
      return submit(`${pathOf(id)}/reviews`, options.approve === true, options);
    });
  opinion(
    'approve <id>',
    'Approve a request outright, as an administrator',
    'approve ID --roles dba --annotations ticket=4711',
  )
    .option('--roles <roles>', 'approve only these of the requested roles', listArgument)
    .addOption(dataDirOption())
    .action((id: string, options: Opinion) => submit(`${pathOf(id)}/decision`, true, options));
  opinion(
    'deny <id>',
    'Deny a request outright, or take back an approval, as an administrator',
    'deny ID --reason "not now"',
  )
    .addOption(dataDirOption())
    .action((id: string, options: Opinion) => submit(`${pathOf(id)}/decision`, false, options));
  command('drop [ids...]', 'Give up assumed requests: those named, or all', 'drop').action(drop);
  command('rm <id>', 'Delete a request, which ends the sessions that depend on it', 'rm ID')
    .addOption(dataDirOption())
    .action(async (id: string, options: Common) => {
      const deleted = await connect(options).delete<RequestRow>(pathOf(id));
      process.stdout.write(`access_request/${deleted.id} deleted\n`);
    });
}
