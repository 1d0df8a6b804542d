import { hostname } from 'node:os';
import { dirname, resolve } from 'node:path';
import type { z } from 'zod';
import { type HostPort, parseHostPort } from '../../proxy/host-port.js';
import { SECOND } from '../resources/duration.js';
import {
  choice,
  complain,
  dictionary,
  duration,
  flag,
  list,
  optionals,
  section,
  text,
  texts,
} from '../resources/fields.js';
import { readOne } from '../resources/reader.js';
import { readNamedFile } from '../server/config.js';
import { MAX_DATABASES } from './protocol.js';

const MAX_LABEL_COMMANDS = 32;

function address(defaultPort: number): z.ZodType<HostPort> {
  return text.transform((written, context) => {
    const parsed = parseHostPort(written.trim(), defaultPort);
    return parsed?.host
      ? parsed
      : complain(context, {
          message: `\`${written}\` is not an address.`,
          hint: `Write it like localhost:${defaultPort}.`,
        });
  });
}

const labelCommand = section({
  name: text,
  command: texts.refine((argv) => argv.length > 0, 'Give the program and its arguments, like [uname, -m].'),
  period: duration.refine((ms) => !(ms < SECOND), 'This must be at least 1s.').optional(),
});

const database = section({
  name: text,
  uri: address(5432),
  labels: dictionary(text).optional(),
  admin_user: section({ name: text, default_database: text.optional() }).optional(),
  tls: optionals({
    mode: choice(['verify-full', 'verify-ca', 'insecure']),
    ca_cert: text,
    ca_cert_file: text,
    server_name: text,
  }).optional(),
});

const schema = optionals({
  proxy: text,
  data_dir: text,
  name: text,
  labels: dictionary(text),
  commands: list(labelCommand).refine(
    (all) => all.length <= MAX_LABEL_COMMANDS,
    `At most ${MAX_LABEL_COMMANDS} are allowed.`,
  ),
  ssh: optionals({ enabled: flag, addr: address(22), host_keys: texts, create_host_users: flag }),
  databases: list(database)
    .refine((all) => all.length <= MAX_DATABASES, `At most ${MAX_DATABASES} are allowed.`)
    .refine((all) => new Set(all.map(({ name }) => name)).size === all.length, 'Two databases have the same name.'),
});

export type LabelCommand = z.infer<typeof labelCommand>;

export interface AgentConfig {
  proxy: string | undefined;
  dataDir: string | undefined;
  name: string;
  /** For the node and for every database. */
  labels: Readonly<Record<string, string>>;
  commands: readonly LabelCommand[];
  ssh: { addr: HostPort; hostKeys: string[] | undefined; createHostUsers: boolean } | undefined;
  databases: readonly z.infer<typeof database>[];
}

export function readAgentConfig(path: string | undefined): AgentConfig {
  const file = path === undefined ? {} : readOne(readNamedFile(path, '--config'), path, schema);
  const near = (name: string): string => resolve(dirname(path ?? '.'), name);
  const { ssh = {} } = file;
  return {
    proxy: file.proxy,
    dataDir: file.data_dir && near(file.data_dir),
    name: file.name ?? hostname(),
    labels: file.labels ?? {},
    commands: file.commands ?? [],
    ssh:
      ssh.enabled === false
        ? undefined
        : {
            addr: ssh.addr ?? { host: '127.0.0.1', port: 22 },
            hostKeys: ssh.host_keys,
            createHostUsers: ssh.create_host_users ?? true,
          },
    databases: (file.databases ?? []).map((each) => {
      if (!each.tls?.ca_cert_file) return each;
      return {
        ...each,
        tls: { ...each.tls, ca_cert: readNamedFile(near(each.tls.ca_cert_file), 'tls.ca_cert_file').toString() },
      };
    }),
  };
}
