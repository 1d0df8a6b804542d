import { once } from 'node:events';
import { resolve } from 'node:path';
import { type Command, Option } from 'commander';
import type { HostPort } from '../../proxy/host-port.js';
import { freePort } from '../demo/free-port.js';
import { readConfigFile, resolveConfig } from '../server/config.js';
import {
  CLUSTER_NAME,
  CLUSTER_NAME_HINT,
  type ConfigFile,
  LOG_LEVELS,
  parseListen,
  parsePublicAddress,
} from '../server/config-schema.js';
import { parsedBy } from './arguments.js';
import { leaveRoomForBuffers } from './heap.js';
import { examples } from './options.js';
import { stopSignal } from './signals.js';

interface ServeFlags {
  config?: string;
  dataDir?: string;
  listen?: HostPort;
  publicAddr?: HostPort;
  clusterName?: string;
  logLevel?: ConfigFile['log_level'];
}

async function settingsOf(flags: ServeFlags): Promise<ConfigFile> {
  const file = flags.config === undefined ? {} : readConfigFile(flags.config);
  const listen = flags.listen ?? file.listen;
  return {
    ...file,
    data_dir: flags.dataDir === undefined ? file.data_dir : resolve(flags.dataDir),
    listen: listen?.port === 0 ? { ...listen, port: await freePort() } : listen,
    public_addr: flags.publicAddr ?? file.public_addr,
    cluster_name: flags.clusterName ?? file.cluster_name,
    log_level: flags.logLevel ?? file.log_level,
  };
}

async function serve(flags: ServeFlags): Promise<void> {
  leaveRoomForBuffers();
  const config = resolveConfig(await settingsOf(flags), flags.config);
  const [{ startServer }, { createLog }] = await Promise.all([
    import('../server/server.js'),
    import('../server/logger.js'),
  ]);
  const log = createLog(config.logLevel);
  const hurry = new AbortController();
  const stopping = stopSignal(() => hurry.abort());
  const server = await startServer(config, log).catch((error: unknown) => {
    // After the error is reported. A part that was left half started would keep the process alive, and deaf to SIGTERM.
    setImmediate(() => process.exit());
    throw error;
  });
  if (!stopping.aborted) await once(stopping, 'abort');
  await server.drain(hurry.signal);
  await server.stop();
  process.exit();
}

export function register(program: Command): void {
  program
    .command('serve')
    .description('Run the proxy. SIGTERM drains it; a second one stops it at once')
    .option('--config <file>', 'the configuration file; flags win over it')
    .option('--data-dir <dir>', 'where state, keys, the audit log and recordings are kept (default: ./data)')
    .option(
      '--listen <host:port>',
      'the one port (default: 0.0.0.0:443)',
      parsedBy(parseListen, 'Write it like 0.0.0.0:443.'),
    )
    .option(
      '--public-addr <host:port>',
      'how clients reach it (default: localhost)',
      parsedBy(parsePublicAddress, 'Write it like access.example.com:443.'),
    )
    .option(
      '--cluster-name <name>',
      'its name in ssh_config (default: chaperone)',
      parsedBy((name) => (CLUSTER_NAME.test(name) ? name : undefined), CLUSTER_NAME_HINT),
    )
    .addOption(new Option('--log-level <level>', 'how much to log (default: info)').choices(LOG_LEVELS))
    .addHelpText('after', examples('serve --data-dir ./data --listen 127.0.0.1:3080', 'serve --config chaperone.yaml'))
    .action(serve);
}
