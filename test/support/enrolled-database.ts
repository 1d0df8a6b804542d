import type { Cluster, User } from './cluster.js';
import { ADMIN_USER, startTestPostgres } from './postgres.js';
import { outputOf, run, start, until } from './processes.js';

/** A real PostgreSQL that trusts the cluster, with one table, and a role `reader` that is provisioned to read it. */
export async function enrolledDatabase(cluster: Cluster) {
  const postgres = await startTestPostgres({ clientAuthority: await cluster.exported('db-client') });
  await postgres.query(`CREATE ROLE owner; CREATE ROLE "${ADMIN_USER}" LOGIN CREATEROLE IN ROLE owner`);
  await postgres.query('CREATE DATABASE shop OWNER owner');
  await postgres.query("SET ROLE owner; CREATE TABLE orders AS SELECT 'flour' AS item", { database: 'shop' });
  const allow = {
    db_labels: { '*': '*' },
    db_names: ['shop'],
    db_permissions: [{ match: { name: 'orders' }, permissions: ['SELECT'] }],
  };
  await cluster.create({
    kind: 'role',
    version: 'v8',
    metadata: { name: 'reader' },
    spec: { options: { create_db_user_mode: 'keep' }, allow },
  });
  const flags = ['-XAt', 'service=orders'];
  return {
    postgres,
    adminUser: { name: ADMIN_USER },
    login: (user: User) => outputOf(user.run(['db', 'login', 'orders'])),
    psql: (user: User, sql = 'table orders') => run('psql', [...flags, '-c', sql], { env: user.env }),
    /** A psql that has connected, and waits for more on its stdin. */
    async livePsql(user: User) {
      const psql = start('psql', flags, { env: user.env });
      psql.child.stdin!.write('table orders;\n');
      await until(psql.stderr, () => psql.stdout().includes('flour'));
      return psql;
    },
    /** What the account has on the server itself. */
    async rightsOf(name: string) {
      const sql = `SELECT rolcanlogin AS login, has_table_privilege(oid, 'orders', 'SELECT') AS reads FROM pg_roles WHERE rolname = $1`;
      return (await postgres.query(sql, { database: 'shop', values: [name] }))[0];
    },
  };
}
