import { Argument, type Command, InvalidArgumentError, Option } from 'commander';
import type { Explained, Question, Reacher, What, Who, WhoCanQuestion } from '../api/schemas/policy.js';
import { listArgument } from './arguments.js';
import { connect } from './client.js';
import { formatExplanation } from './explanation.js';
import { groupPairs, pairList, repeated } from './labels.js';
import { dataDirOption, examples, type Format, formatOption, suggesting } from './options.js';
import { printListing, printValue } from './output.js';

interface Source {
  file?: string[];
  dataDir?: string;
  labels?: [string, string][];
  format: Format;
}

interface Asking extends Source {
  user?: string;
  holding?: string[];
  traits?: [string, string][];
}

type DatabaseObject = (Question & { about: 'grants' })['objects'][number];

const loadTools = (): Promise<typeof import('./policy-files.js')> => import('./policy-files.js');

function whoIn({ user, holding, traits }: Asking): Who | undefined {
  return holding ? { name: user ?? 'someone', roles: holding, traits: groupPairs(traits) } : user;
}

function whatIn(name: string, { labels }: Source): What {
  return { name, labels: labels && Object.fromEntries(labels) };
}

/** Splits at the last `@`, as `ssh` does. */
function accountAt(text: string): { account: string | undefined; name: string } {
  const at = text.lastIndexOf('@');
  return { account: at < 0 ? undefined : text.slice(0, at), name: text.slice(at + 1) };
}

function loginAt(text: string): { login: string; name: string } {
  const { account, name } = accountAt(text);
  if (!account) throw new InvalidArgumentError('Write LOGIN@NODE.');
  return { login: account, name };
}

function objectList(text: string, earlier: DatabaseObject[] = []): DatabaseObject[] {
  const [, kind = 'table', schema = 'public', name = ''] =
    /^(?:(table|view|procedure):)?(?:([^.]+)\.)?(.*)$/s.exec(text) ?? [];
  return [...earlier, { kind: kind as DatabaseObject['kind'], schema, name }];
}

async function explain(question: Question, options: Asking): Promise<void> {
  const asked = { ...question, user: whoIn(options) };
  const explained = options.file
    ? (await import('../resources/tools/answer.js')).answer(await (await loadTools()).worldOfFiles(options.file), asked)
    : await connect(options).post<Explained>('/v1/explain', asked);
  if (options.format === 'text') process.stdout.write(formatExplanation(explained));
  else await printValue(explained, options.format);
}

async function reachers(question: WhoCanQuestion, options: Source): Promise<Reacher[]> {
  if (!options.file) return connect(options).post('/v1/who-can', question);
  const world = await (await loadTools()).worldOfFiles(options.file);
  return world.userNames().flatMap((await import('../resources/tools/who-can.js')).whoCan(world, question));
}

async function whoCan(first: string, second: string | undefined, options: Source, command: Command): Promise<void> {
  const [, word, rest = ''] =
    /^(ssh|node|db)[ /](.+)$/s.exec(second === undefined ? first : `${first} ${second}`) ?? [];
  if (!word) command.error('error: write "ssh [LOGIN@]NODE" or "db [DB_USER@]NAME"');
  const { account, name } = accountAt(rest);
  const kind = word === 'db' ? 'db' : 'node';
  await printListing(await reachers({ kind, target: whatIn(name, options), account }, options), options.format, {
    empty: 'Nobody reaches it, or could by request.',
    columns: {
      USER: (row) => row.user,
      ACCESS: (row) => row.access,
      ROLES: (row) => row.roles.join(','),
      [kind === 'db' ? 'DATABASE USERS' : 'LOGINS']: (row: Reacher) => row.accounts.join(','),
      NOTES: (row) => [row.moderated && 'moderated', row.locked && 'locked'].filter(Boolean).join(','),
    },
  });
}

function withSource(command: Command): Command {
  const files = new Option('-f, --file <path>', 'ask about these files or folders, not a server; may be repeated');
  return command
    .addOption(files.argParser(repeated).conflicts('dataDir'))
    .addOption(dataDirOption())
    .addOption(formatOption());
}

const labelsOption = (): Option =>
  new Option('--labels <key=value,…>', 'imagine a target with these labels').argParser(pairList);

function registerExplain(program: Command): void {
  const parent = program
    .command('explain')
    .description('Say which role and which line allow or refuse an access, and what will apply to it')
    .addHelpText('after', examples('explain ssh deploy@web-1', 'explain db orders --user alice -f policy/'));
  const about = (name: string, description: string, example: string): Command =>
    withSource(parent.command(name))
      .description(description)
      .option('--user <name>', 'who it is about (default: you)')
      .option('--holding <roles>', 'imagine someone with these roles instead', listArgument)
      .option('--traits <key=value,…>', 'the traits of that imagined person', pairList)
      .hook('preAction', (command) => {
        if (command.opts().traits && !command.opts().holding) command.error('error: --traits goes with --holding');
      })
      .addHelpText('after', examples(`explain ${name} ${example}`));

  about('ssh', 'Explain an SSH login', 'root@web-1 --user alice')
    .argument('<login@node>', 'the login and the node', loginAt)
    .addOption(labelsOption())
    .action(({ login, name }, options: Asking) =>
      explain({ about: 'ssh', login, node: whatIn(name, options) }, options),
    );
  about('db', 'Explain a database connection', 'orders --db-user reader --db-name shop')
    .argument('<name>', 'the db resource')
    .option('--db-user <name>', "the database user (default: the person's name)")
    .option('--db-name <name>', "the Postgres database (default: the database user's name)")
    .addOption(labelsOption())
    .action((name: string, options: Asking & { dbUser?: string; dbName?: string }) =>
      explain({ about: 'db', db: whatIn(name, options), dbUser: options.dbUser, dbName: options.dbName }, options),
    );
  about('grants', 'Explain the privileges on database objects', 'orders --db-name shop public.items view:public.totals')
    .argument('<name>', 'the db resource')
    .argument('<objects...>', 'each as [table:|view:|procedure:][SCHEMA.]NAME', objectList)
    .requiredOption('--db-name <name>', 'the Postgres database')
    .addOption(labelsOption())
    .action((name: string, objects: DatabaseObject[], options: Asking & { dbName: string }) =>
      explain({ about: 'grants', db: whatIn(name, options), dbName: options.dbName, objects }, options),
    );
  about('join', "Explain the modes in which someone may join another's session", '--user bob --owner alice')
    .requiredOption('--owner <name>', "the session's owner")
    .addOption(new Option('--kind <kind>', 'the kind of session').choices(['ssh', 'db']).default('ssh'))
    .action((options: Asking & { owner: string; kind: 'ssh' | 'db' }) =>
      explain({ about: 'join', owner: options.owner, kind: options.kind }, options),
    );
  about('request', 'Explain an access request, and its thresholds', '--roles dba --user alice')
    .requiredOption('--roles <roles>', 'the roles to request', listArgument)
    .option('--reason <text>', 'the reason that would be given')
    .action((options: Asking & { roles: string[]; reason?: string }) =>
      explain({ about: 'request', roles: options.roles, reason: options.reason }, options),
    );
}

export function register(program: Command): void {
  const policy = program
    .command('policy')
    .description('Check and test resource files, without a server')
    .addHelpText('after', examples('policy check policy/', 'policy test tests/ --with roles.yaml'));
  policy
    .command('check')
    .description('Report every error and warning in resource files')
    .argument('<files...>', 'files, folders, or - for standard input')
    .option('--strict', 'also fail on warnings')
    .addOption(formatOption())
    .addHelpText('after', examples('policy check roles.yaml users.yaml'))
    .action(async (paths, options) => (await loadTools()).checkFiles(paths, options));
  policy
    .command('test')
    .description('Run the policy_test documents of each file, against the resources in that file')
    .argument('<files...>', 'files, folders, or - for standard input')
    .option('--with <path>', 'add the resources of this file or folder to every file; may be repeated', repeated)
    .option('-v, --verbose', 'also name the tests that pass')
    .addOption(formatOption())
    .addHelpText('after', examples('policy test tests/ --with roles.yaml'))
    .action(async (paths, options) => (await loadTools()).testFiles(paths, options));

  registerExplain(program);

  withSource(program.command('who-can'))
    .description('List who reaches a node or a database, and who could by request')
    .addArgument(
      suggesting(new Argument('<ssh|db>', 'the kind of access; node/NAME and db/NAME work too'), ['ssh', 'db']),
    )
    .argument('[target]', '[LOGIN@]NODE, or [DB_USER@]NAME')
    .addOption(labelsOption())
    .addHelpText('after', examples('who-can ssh root@web-1', 'who-can db orders -f policy/'))
    .action(whoCan);
}
