import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync, statSync } from 'node:fs';
import type { Command } from 'commander';
import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { FindingRow, ObjectRow } from '../api/schemas/databases.js';
import type { DatabaseRow } from '../api/schemas/resources.js';
import { connect } from './client.js';
import { databasePath, logInToDatabase, TIME_TO_CONNECT_MS } from './db-login.js';
import { type Home, loggedInHome } from './home.js';
import { formatLabels, pairList } from './labels.js';
import { dataDirOption, examples, type Format, formatOption } from './options.js';
import { printListing, printValue, shellWord, table } from './output.js';
import { certificateFile, readService, serviceFile } from './pg-service.js';
import { runAttached } from './run-attached.js';

interface Target {
  dbUser?: string;
  dbName?: string;
}

interface Listing {
  format: Format;
  dataDir?: string;
}

/** A certificate that took a passkey lasts a minute. Others are cheap to renew, and so always are. */
const SHORT_LIVED_MS = 90_000;

async function list(
  labels: [string, string][] = [],
  options: Listing & { query?: string; search?: string },
): Promise<void> {
  const { query, search, format, dataDir } = options;
  const found = await connect({ dataDir }).get<DatabaseRow[]>('/v1/databases', { query, search });
  const rows = found.filter((row) => labels.every(([key, value]) => row.labels[key] === value));
  const personal = {
    USERS: (row: DatabaseRow) => row.users.join(',') + (row.provisioning ? ' (provisioned)' : ''),
    DATABASES: (row: DatabaseRow) => row.names.join(','),
  };
  await printListing(rows, format, {
    empty:
      query || search || labels.length > 0
        ? 'No database that you can reach matches.'
        : 'There are no databases that you can reach.',
    columns: {
      NAME: (row) => row.name,
      ADDRESS: (row) => row.uri,
      ...(dataDir === undefined ? personal : {}),
      LABELS: (row) => formatLabels(row.labels),
    },
  });
}

async function logIn(name: string, { dbUser, dbName }: Target): Promise<void> {
  const home = loggedInHome();
  const login = await logInToDatabase(home, name, { dbUser, dbName });
  const until = login.mfa
    ? 'for the next minute'
    : `until ${new Date(login.expires).toISOString().replace(/\.\d+/, '')}`;
  const service = /^[^\s'\\]+$/.test(name) ? name : `'${name.replace(/['\\]/g, '\\$&')}'`;
  const lines = [
    `You can connect to ${name} as ${login.dbUser}, in the database ${login.dbName}, ${until}:`,
    `  chaperone db connect ${shellWord(name)}`,
    `  PGSERVICEFILE=${shellWord(serviceFile(home))} psql ${shellWord(`service=${service}`)}`,
  ];
  process.stdout.write(`${lines.map(printable).join('\n')}\n`);
}

/** So that `db login` and then `db connect` ask for one passkey, not two. */
function hasJustLoggedIn(home: Home, name: string): boolean {
  const path = certificateFile(home, name);
  if (!existsSync(path) || statSync(path).mtimeMs < statSync(home.path('tlsCertificate')).mtimeMs) return false;
  const left = Date.parse(new X509Certificate(readFileSync(path)).validTo) - Date.now();
  return left > TIME_TO_CONNECT_MS && left < SHORT_LIVED_MS;
}

async function runPsql(name: string, args: string[], asked: Target): Promise<void> {
  const home = loggedInHome();
  const service = readService(home, name);
  const earlier = { dbUser: service.get('user'), dbName: service.get('dbname') };
  const target = { dbUser: asked.dbUser ?? earlier.dbUser, dbName: asked.dbName ?? earlier.dbName };
  const same = service.size > 0 && target.dbUser === earlier.dbUser && target.dbName === earlier.dbName;
  if (!same || !hasJustLoggedIn(home, name)) {
    await logInToDatabase(home, name, target).catch((error: unknown) => {
      // The roles may have changed since the earlier choice.
      const remembered = target.dbUser !== asked.dbUser || target.dbName !== asked.dbName;
      if (remembered && error instanceof Refusal && error.code.startsWith('db_'))
        return logInToDatabase(home, name, asked);
      throw error;
    });
  }
  process.exitCode = await runAttached({
    program: 'psql',
    args,
    variables: { PGSERVICEFILE: serviceFile(home), PGSERVICE: name },
    hint: 'Install the PostgreSQL client, or use "chaperone proxy db" with another program.',
    handlesInterrupt: true,
  });
}

async function objects(
  name: string,
  { format, dataDir, dbName, user }: Listing & Target & { user?: string },
): Promise<void> {
  const rows = await connect({ dataDir }).get<ObjectRow[]>(databasePath(name, 'objects'), { dbName, user });
  await printListing(rows, format, {
    empty: 'There are no tables, views or procedures.',
    columns: {
      DATABASE: (row) => row.database,
      OBJECT: (row) => `${row.schema}.${row.name}`,
      KIND: (row) => row.kind,
      PRIVILEGES: (row) => row.privileges.join(',') || '-',
      LABELS: (row) => (row.imported ? formatLabels(row.labels) : '(not imported)'),
    },
  });
}

async function check(name: string, { format, dataDir, dbName }: Listing & Target): Promise<void> {
  const findings = await connect({ dataDir }).get<FindingRow[]>(databasePath(name, 'check'), { dbName });
  if (findings.some(({ status }) => status === 'failed')) process.exitCode = 1;
  if (format !== 'text') return printValue(findings, format);
  process.stdout.write(table(findings.map(({ status, check, detail }) => [status, check, detail])));
  for (const { where, lines } of findings.flatMap(({ fixes }) => fixes))
    process.stdout.write(`\nIn ${printable(where)}:\n${lines.map((line) => `  ${printable(line)}\n`).join('')}`);
}

function withTarget(command: Command): Command {
  return command
    .option('--db-user <user>', 'the database account; by default the first that your roles allow')
    .option('--db-name <database>', 'the Postgres database; by default the first that your roles allow');
}

function withListing(command: Command): Command {
  return command.addOption(formatOption()).addOption(dataDirOption());
}

export function register(program: Command): void {
  const db = program
    .command('db')
    .description('List, connect to and check databases')
    .addHelpText('after', examples('db ls', 'db connect orders'));
  withListing(db.command('ls'))
    .description('List the databases that you can reach, with your users and names on each')
    .argument('[labels]', 'only databases with these labels: key=value,…', (text) => pairList(text))
    .option('--query <condition>', 'only databases for which the condition holds')
    .option('--search <words>', 'only databases with all these words in their name, description or labels')
    .addHelpText('after', examples('db ls env=prod'))
    .action(list);
  withTarget(db.command('login <name>'))
    .description('Get a certificate for a database, and add it as a service to pg_service.conf in your client home')
    .addHelpText('after', examples('db login orders --db-name shop'))
    .action(logIn);
  withTarget(db.command('connect <name> [psql-arguments...]'))
    .description("Log in to a database and run the system's psql; other arguments go to psql")
    .allowUnknownOption()
    .addHelpText('after', examples('db connect orders', "db connect orders -- -c 'SELECT 1'"))
    .action(runPsql);
  withListing(db.command('objects <name>'))
    .description('List the tables, views and procedures, with their labels and what you would be granted')
    .option('--db-name <database>', 'only this Postgres database; by default all that your roles allow')
    .option('--user <name>', "show another user's privileges")
    .addHelpText('after', examples('db objects orders --db-name shop'))
    .action(objects);
  withListing(db.command('check <name>'))
    .description("Test reachability, TLS and the admin user's rights, and print the SQL and settings that are missing")
    .option('--db-name <database>', 'check only this Postgres database')
    .addHelpText('after', examples('db check orders --data-dir ./data'))
    .action(check);
}
