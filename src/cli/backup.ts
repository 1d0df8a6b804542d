import { createReadStream, existsSync } from 'node:fs';
import { open, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Command } from 'commander';
import { systemClock as clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import type { Config } from '../server/config.js';
import type { Store } from '../store/store.js';
import { connect } from './client.js';
import { examples } from './options.js';
import { chunksOf, linesOf, print } from './streams.js';

/** Whatever goes wrong here ends the command, which says why. */
const NO_LOG: Log = { debug() {}, info() {}, warn() {}, error() {} };

interface Place {
  config?: string;
  dataDir?: string;
}

type Content = AsyncIterable<Buffer> | Iterable<string>;

async function configOf({ config, dataDir }: Place): Promise<Config> {
  const { readConfigFile, resolveConfig } = await import('../server/config.js');
  const resolved = resolveConfig(config === undefined ? {} : readConfigFile(config), config);
  return { ...resolved, dataDir: dataDir ?? resolved.dataDir };
}

async function withStore<T>({ dataDir, storage }: Config, work: (store: Store) => Promise<T>): Promise<T> {
  const { openStore } = await import('../store/open-store.js');
  const store = await openStore({ dataDir, url: storage.state, clock, log: NO_LOG });
  return work(store).finally(store.close);
}

async function fromStoppedServer(config: Config): Promise<Content> {
  const { backupLines, lastingItems } = await import('../store/backup.js');
  const exists = config.storage.state !== undefined || existsSync(join(config.dataDir, 'state.db'));
  const entries = exists ? await withStore(config, lastingItems) : [];
  if (entries.length > 0) return backupLines({ created: new Date(clock.now()).toISOString(), entries });
  throw new Refusal('not_found', 'no_state', `No server runs on ${config.dataDir}, and there is no state to back up.`, {
    hint: "Give the server's --data-dir, or its --config if the state is in a shared store.",
  });
}

async function contentOf(config: Config): Promise<Content> {
  try {
    return chunksOf(await connect(config).stream('/v1/backup', undefined, {}));
  } catch (error) {
    if (error instanceof Refusal && error.code === 'server_not_running') return fromStoppedServer(config);
    throw error;
  }
}

/** An earlier backup of the same name stays until the new one is whole. */
async function save(path: string, content: Content): Promise<void> {
  const partial = `${path}.${process.pid}.partial`;
  try {
    const file = await open(partial, 'wx', 0o600);
    await writeFile(file, content)
      .then(() => file.sync())
      .finally(() => file.close());
    await rename(partial, path);
  } catch (error) {
    await rm(partial, { force: true });
    if (error instanceof Refusal) throw error;
    throw new Refusal('unavailable', 'cannot_write', `Cannot write ${path}: ${messageOf(error)}.`);
  }
}

async function backup(file: string | undefined, options: Place & { out?: string }, command: Command): Promise<void> {
  const path = file ?? options.out ?? '-';
  if (path === '-' && process.stdout.isTTY)
    command.error("error: a backup holds the cluster's keys; name a file for it");
  const content = await contentOf(await configOf(options));
  if (path === '-') for await (const chunk of content) await print(chunk);
  else {
    await save(path, content);
    process.stderr.write(`Wrote ${path}. It holds the cluster's keys: keep it as safe as the server.\n`);
  }
}

async function restoreFrom(
  file: string | undefined,
  options: Place & { file?: string; force?: boolean },
  command: Command,
) {
  const path = file ?? options.file ?? '-';
  if (path === '-' && process.stdin.isTTY) command.error('error: name the backup to restore');
  if (path !== '-' && !existsSync(path)) throw new Refusal('not_found', 'no_such_file', `There is no file ${path}.`);
  const [{ readBackup }, { restore }] = await Promise.all([
    import('../store/backup.js'),
    import('../server/restore.js'),
  ]);
  const saved = await readBackup(linesOf(path === '-' ? process.stdin : createReadStream(path)));
  const config = await configOf(options);
  const { auditLogFound } = await withStore(config, (store) =>
    restore(saved, { store, dataDir: config.dataDir, auditUrl: config.storage.audit, force: !!options.force, clock }),
  );
  await print(`Restored the state of ${new Date(saved.created).toISOString()}. Start the server now.\n`);
  if (!auditLogFound) process.stderr.write("The backup's audit log is not here, so a new log begins.\n");
}

export function register(program: Command): void {
  program
    .command('backup')
    .description('Save the state of a cluster, running or stopped: authorities, resources, passkeys and requests')
    .argument('[file]', 'where to write it (default: standard output)')
    .option('-o, --out <file>', 'the same as the argument')
    .option('--data-dir <dir>', "the server's data folder")
    .option('--config <file>', "the server's configuration")
    .addHelpText('after', examples('backup --data-dir /var/lib/chaperone state.backup'))
    .action(backup);

  program
    .command('restore')
    .description('Load a backup into the store of a stopped cluster, on any engine')
    .argument('[file]', 'the backup (default: standard input)')
    .option('-f, --file <file>', 'the same as the argument')
    .option('--data-dir <dir>', 'the data folder to restore into')
    .option('--config <file>', 'the configuration that names the store to restore into')
    .option('--force', 'replace the cluster that the store holds')
    .addHelpText(
      'after',
      examples('restore --data-dir /var/lib/chaperone state.backup', 'restore --config shared.yaml state.backup'),
    )
    .action(restoreFrom);
}
