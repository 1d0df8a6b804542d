import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { parseAllDocuments } from 'yaml';
import { connect, userClient } from '../../src/cli/client.js';
import { findHome } from '../../src/cli/home.js';
import {
  chaperone,
  EXECUTABLE,
  freePort,
  outputOf,
  type Running,
  type RunOptions,
  run,
  start,
  temporaryFolder,
  until,
} from './processes.js';
import { openTerminal } from './terminal.js';

export type Cluster = Awaited<ReturnType<typeof startCluster>>;
export type User = ReturnType<typeof userAt>;

export interface ClusterOptions {
  /** Settings of the configuration file, over the defaults for a test. */
  config?: Record<string, unknown>;
  env?: Record<string, string>;
  /** For `node`, such as `--cpu-prof`. */
  nodeArgs?: string[];
  /** Of the data folder. */
  folderName?: string;
}

/** Someone with a client home. */
export function userAt(home: string, name: string) {
  const env = { CHAPERONE_HOME: home, PGSERVICEFILE: join(home, 'pg_service.conf') };
  const sshConfig = join(home, 'ssh_config');
  const withEnv = <T extends RunOptions>(options?: T) => ({ ...options, env: { ...env, ...options?.env } });
  return {
    name,
    home,
    env,
    sshConfig,
    /** The HTTP API as this user, without starting a program. */
    api: () => userClient(findHome(home)!),
    run: (args: string[], options?: RunOptions) => chaperone(args, withEnv(options)),
    start: (args: string[], options?: RunOptions) => start(process.execPath, [EXECUTABLE, ...args], withEnv(options)),
    /** A listing as JSON. */
    list: async (args: string[]) => JSON.parse(await outputOf(chaperone([...args, '--format', 'json'], { env }))),
    /** `chaperone` in a terminal. */
    terminal: (args: string[], size?: { cols: number; rows: number }) =>
      openTerminal(process.execPath, [EXECUTABLE, ...args], { env, ...size }),
    /** Stock `ssh` with the generated configuration. */
    ssh: (args: string[], options?: RunOptions) => run('ssh', ['-F', sshConfig, ...args], options),
    sshTerminal: (args: string[], size?: { cols: number; rows: number }) =>
      openTerminal('ssh', ['-F', sshConfig, ...args], { ...size }),
  };
}

/** Runs the built `serve` on loopback. The cluster is named `test`, so a node is `login@node@test`. */
export async function startCluster(options: ClusterOptions = {}) {
  const dir = temporaryFolder();
  const port = await freePort();
  const dataDir = join(dir, options.folderName ?? 'data');
  const configFile = join(dir, 'chaperone.yaml');
  const defaults = {
    cluster_name: 'test',
    data_dir: dataDir,
    listen: `127.0.0.1:${port}`,
    drain: { delay: '0', grace: '0' },
  };
  const api = connect({ dataDir });
  let config: Record<string, unknown> = { ...defaults, ...options.config };
  let server: Running;
  let earlierLog = '';

  const log = () => earlierLog + server.stdout() + server.stderr();
  const admin = (args: string[], runOptions?: RunOptions) => {
    const rest = args.includes('--') ? args.indexOf('--') : args.length;
    return chaperone(args.toSpliced(rest, 0, '--data-dir', dataDir), runOptions);
  };

  async function launch(changes: Record<string, unknown> = {}) {
    config = { ...config, ...changes };
    writeFileSync(configFile, JSON.stringify(config));
    if (server) earlierLog = log();
    server = start(process.execPath, [...(options.nodeArgs ?? []), EXECUTABLE, 'serve', '--config', configFile], {
      env: options.env,
    });
    await until(
      'the server to start',
      () => server.child.exitCode !== null || server.stderr().includes('"msg":"ready"'),
      90_000,
    );
    if (server.child.exitCode !== null) throw new Error(`the server did not start:\n${log()}`);
  }

  await launch();
  return {
    name: String(config.cluster_name),
    dir,
    dataDir,
    configFile,
    port,
    origin: `https://${config.public_addr ?? `localhost:${port}`}`,
    /** The HTTP API as the local administrator, without starting a program. */
    api,
    admin,
    log,
    process: () => server,
    pid: () => server.child.pid!,
    /** Applies resources, given as YAML or as objects, replacing any that exist. */
    async create(...given: (string | object)[]) {
      const resources = given.flatMap((each) =>
        typeof each === 'string' ? parseAllDocuments(each).flatMap((document) => document.toJS() ?? []) : each,
      );
      await api.post('/v1/resources', { resources, force: true });
    },
    /** What a target or a client must trust. */
    exported: async (type: 'ssh-target' | 'db-client' | 'tls'): Promise<string> =>
      (await api.get<{ text: string }>(`/v1/authorities/${type}`)).text,
    async signIn(user: string, flags: string[] = []) {
      const home = mkdtempSync(join(dir, 'home-'));
      await outputOf(admin(['auth', 'sign', '--user', user, '--out', home, ...flags]));
      return userAt(home, user);
    },
    /** Audit events, oldest first, that have all the given fields. */
    async events(fields: Record<string, unknown> = {}) {
      const lines = (await text(await api.stream('/v1/audit/stream'))).split('\n').filter((line) => line.trim());
      const events = lines.map((line) => JSON.parse(line));
      return events.filter((event) => Object.entries(fields).every(([name, value]) => event[name] === value));
    },
    /** Starts again after `stop` or `kill`, with any changes to the configuration. */
    start: launch,
    stop: () => server.stop(),
    kill: () => server.stop('SIGKILL'),
    async restart(changes?: Record<string, unknown>) {
      await server.stop();
      await launch(changes);
    },
  };
}
