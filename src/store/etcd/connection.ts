import { readFileSync } from 'node:fs';
import { Etcd3, GRPCDeadlineExceededError, type IOptions, type ITxnRequest, type ITxnResponse } from 'etcd3';
import { messageOf, Refusal } from '../../../session/refusal.js';
import { STORE_DEADLINE_MS } from '../engine.js';

const URL_FORM = /^etcd(s?):\/\/(?:([^:@/]+):([^@/]*)@)?([^/?@]+)(\/[^?]*)?(?:\?(.*))?$/;
const PARAMETERS = ['ca_file', 'cert_file', 'key_file'];

type Policy = NonNullable<NonNullable<IOptions['faultHandling']>['global']>;

/** The library would send a transaction again after a lost answer, and a compare-and-swap could then apply twice. */
const NO_RETRIES = { execute: (call: () => unknown) => Promise.resolve().then(call) } as unknown as Policy;

/** The library logs in again only when a token has expired. A JWT also ends with any change to etcd's users or roles. */
const STALE_TOKEN = /revision of auth store is old|revision in header is old|user name is empty/;

export interface Connection {
  /** What all our keys begin with. */
  root: string;
  /** After a failure, the next call goes to another member. A transaction that only reads is tried on each. */
  transact(request: ITxnRequest, kind: 'read' | 'write'): Promise<ITxnResponse>;
  watchStream(): ReturnType<Etcd3['watchClient']['watch']>;
  close(): void;
}

function badUrl(message: string): Refusal {
  return new Refusal('invalid', 'bad_store_url', message, {
    hint: 'The form is etcds://USER:PASSWORD@HOST:PORT,HOST:PORT/PREFIX?ca_file=F&cert_file=F&key_file=F, or etcd:// without TLS.',
  });
}

function credentialsOf(parameters: URLSearchParams, secure: boolean): IOptions['credentials'] {
  const unknown = [...parameters.keys()].find((name) => !PARAMETERS.includes(name));
  if (unknown) throw badUrl(`storage.state has the unknown parameter ${JSON.stringify(unknown)}.`);
  if (parameters.size === 0) return undefined;
  if (!secure) throw badUrl('storage.state names TLS files, but etcd:// does not use TLS.');
  const [rootCertificate, certChain, privateKey] = PARAMETERS.map((name) => {
    const path = parameters.get(name);
    return path ? readFileSync(path) : undefined;
  });
  if (!rootCertificate) throw badUrl('storage.state names a client certificate but no ca_file.');
  return { rootCertificate, certChain, privateKey };
}

export function connectEtcd(url: string): Connection {
  const [, tls, username, password = '', hosts, path = '', query] = URL_FORM.exec(url) ?? [];
  if (!hosts) throw badUrl('storage.state is not an etcd URL.');
  const options: Omit<IOptions, 'hosts'> = {
    credentials: credentialsOf(new URLSearchParams(query), Boolean(tls)),
    auth: username ? { username: decodeURIComponent(username), password: decodeURIComponent(password) } : undefined,
    faultHandling: { global: NO_RETRIES, host: () => NO_RETRIES },
    defaultCallOptions: ({ isStream }) => (isStream ? {} : { deadline: Date.now() + STORE_DEADLINE_MS }),
    grpcOptions: {
      'grpc.max_receive_message_length': -1,
      // The default grows to two minutes, far beyond a lease.
      'grpc.max_reconnect_backoff_ms': 1_000,
      'grpc.enable_http_proxy': 0,
      // Otherwise a new client would be handed the old one's connection.
      'grpc.use_local_subchannel_pool': 1,
    },
  };
  const addresses = hosts.split(',').map((host) => (/:\d+$/.test(host) ? host : `${host}:2379`));
  // The library sends the password on a channel of its own, which gets none of grpcOptions and would follow http_proxy.
  process.env.no_grpc_proxy = addresses.map((address) => address.replace(/:\d+$/, '')).join(',');
  const clientOf = (place: number): Etcd3 =>
    new Etcd3({ ...options, hosts: `${tls ? 'https' : 'http'}://${addresses[place]}` });
  const members = addresses.map((_, place) => clientOf(place));
  let turn = 0;
  let closed = false;
  const member = (): Etcd3 => members[turn % members.length] as Etcd3;

  function passOver(error: unknown): void {
    // gRPC keeps a connection that has gone silent, as one does when its host vanishes, until TCP gives up.
    if ((error instanceof GRPCDeadlineExceededError || STALE_TOKEN.test(messageOf(error))) && !closed) {
      const place = turn % members.length;
      member().close();
      members[place] = clientOf(place);
    }
    turn += 1;
  }

  return {
    root: `${path.replace(/\/+$/, '') || '/chaperone'}/`,
    async transact(request, kind) {
      for (let attempt = 1; ; attempt++) {
        const tried = turn;
        try {
          return await member().kv.txn(request);
        } catch (error) {
          if (turn === tried) passOver(error);
          if (kind === 'write' || attempt === members.length) throw error;
        }
      }
    },
    watchStream: () => member().watchClient.watch(),
    close() {
      closed = true;
      for (const each of members) each.close();
    },
  };
}
