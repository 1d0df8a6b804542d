import type { HostPort } from '../../proxy/host-port.js';
import type { DatabaseTarget, Route } from '../../proxy/target.js';
import { type DbResource, parseDatabaseUri } from './kinds/db.js';
import { type NodeResource, parseNodeAddress } from './kinds/node.js';

function checked(address: HostPort | undefined): HostPort {
  if (!address) throw new Error('A resource with a bad address passed its schema.');
  return address;
}

export function nodeRoute({ metadata, spec }: NodeResource): Route & { kind: 'node' } {
  return { kind: 'node', name: metadata.name, ...checked(parseNodeAddress(spec.addr)), agent: spec.agent || undefined };
}

export function databaseTarget({ metadata, spec }: DbResource): DatabaseTarget {
  const { tls, admin_user: admin } = spec;
  return {
    route: { kind: 'db', name: metadata.name, ...checked(parseDatabaseUri(spec.uri)), agent: spec.agent || undefined },
    tls: {
      mode: tls?.mode ?? 'verify-full',
      caCert: tls?.ca_cert || undefined,
      serverName: tls?.server_name || undefined,
    },
    adminUser: admin?.name
      ? {
          name: admin.name,
          defaultDatabase: admin.default_database || undefined,
          passwordFile: admin.password_file || undefined,
          passwordEnv: admin.password_env || undefined,
        }
      : undefined,
  };
}
