// The demo's people, roles and tables.
import type { PostgresServer } from './postgres.js';
import type { SshTarget } from './sshd.js';

export const DATABASE = 'shop';
const ADMIN_USER = 'chaperone-admin';

export const PEOPLE = {
  alice: ['engineer'],
  bob: ['moderator', 'reviewer'],
  carol: ['developer'],
  dave: ['on-call', 'witnessed'],
  erin: ['editor', 'auditor', 'reviewer'],
} as const;

export type Person = keyof typeof PEOPLE;

/** The admin user is no superuser: it may create roles, and it is a member of the role that owns the tables. */
export const SERVER_SQL = [
  'CREATE ROLE shop_owner',
  `CREATE ROLE "${ADMIN_USER}" LOGIN CREATEROLE IN ROLE shop_owner`,
  `CREATE DATABASE ${DATABASE} OWNER shop_owner`,
];

export const TABLES_SQL = `
  GRANT CREATE ON SCHEMA public TO shop_owner;
  SET ROLE shop_owner;
  CREATE TABLE customers (id serial PRIMARY KEY, name text NOT NULL, country text NOT NULL);
  CREATE TABLE orders (id serial PRIMARY KEY, customer_id int REFERENCES customers, item text NOT NULL, total numeric(8, 2));
  CREATE TABLE payments (order_id int REFERENCES orders, card text NOT NULL);
  INSERT INTO customers (name, country) VALUES ('Sample Bakery', 'FR'), ('Sample Garage', 'DE'), ('Sample Library', 'NZ');
  INSERT INTO orders (customer_id, item, total) VALUES (1, 'flour', 48.00), (2, 'tyres', 310.50), (3, 'shelves', 129.99);
  INSERT INTO payments VALUES (1, '4111 1111 1111 1111'), (2, '5555 5555 5555 4444');
`;

function role(name: string, description: string, spec: object): object {
  return { kind: 'role', version: 'v8', metadata: { name, description }, spec };
}

function oneModerator(onLeave: 'terminate' | 'pause'): object[] {
  const filter = 'contains(user.spec.roles, "moderator")';
  return [{ name: 'one moderator', filter, kinds: ['ssh'], modes: ['moderator'], count: 1, on_leave: onLeave }];
}

function reading(tables: string[]): object {
  return {
    db_labels: { env: 'prod' },
    db_names: [DATABASE],
    db_permissions: [{ match: { name: tables }, permissions: ['SELECT'] }],
  };
}

function roles(login: string): object[] {
  const servers = { logins: [login], node_labels: { env: 'prod' } };
  const options = { create_db_user_mode: 'keep' };
  return [
    role('engineer', 'A shell in production, while a moderator watches', {
      allow: { ...servers, require_session_join: oneModerator('terminate') },
    }),
    role('on-call', 'A shell in production', { allow: servers }),
    role('witnessed', 'The moderator must keep proving their presence with a passkey', {
      options: { require_session_mfa: true },
      allow: { require_session_join: oneModerator('pause') },
    }),
    role('moderator', 'Watch and end sessions, and play their recordings', {
      allow: {
        join_sessions: [
          {
            name: 'production',
            roles: ['engineer', 'on-call'],
            kinds: ['ssh', 'db'],
            modes: ['moderator', 'observer'],
          },
        ],
        rules: [{ resources: ['session', 'event'], verbs: ['list', 'read'] }],
      },
    }),
    role('developer', 'Read orders and customers; may ask to read payments', {
      options,
      allow: {
        ...reading(['orders', 'customers']),
        request: { roles: ['billing'], thresholds: [{ approve: 2, deny: 1 }], max_duration: '1h' },
      },
    }),
    role('billing', 'Read payments', { options, allow: reading(['payments']) }),
    role('reviewer', 'Review requests for billing', { allow: { review_requests: { roles: ['billing'] } } }),
  ];
}

export function sampleResources(sshd: SshTarget, postgres: PostgresServer): object[] {
  const labels = { env: 'prod' };
  return [
    ...roles(sshd.login),
    ...Object.entries(PEOPLE).map(([name, held]) => ({
      kind: 'user',
      version: 'v2',
      metadata: { name },
      spec: { roles: held },
    })),
    {
      kind: 'node',
      version: 'v2',
      metadata: { name: 'web-1', labels },
      spec: { addr: sshd.addr, host_keys: sshd.hostKeys },
    },
    {
      kind: 'db',
      version: 'v3',
      metadata: { name: 'orders', labels },
      spec: {
        protocol: 'postgres',
        uri: postgres.uri,
        admin_user: { name: ADMIN_USER },
        tls: { mode: 'verify-full', ca_cert: postgres.caCert },
      },
    },
  ];
}
