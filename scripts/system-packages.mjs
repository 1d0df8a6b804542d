// The system programs that the tests and the benchmark drive, and the Debian packages that hold them.
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { run } from './steps.mjs';

const FOLDERS = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin', '/sbin'];

function hasProgram(name) {
  return FOLDERS.some((folder) => existsSync(join(folder, name)));
}

function hasPostgres() {
  const versions = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : [];
  return hasProgram('initdb') || versions.some((version) => existsSync(`/usr/lib/postgresql/${version}/bin/initdb`));
}

const program = (name) => () => hasProgram(name);

const PRESENT = {
  'openssh-client': program('ssh'),
  'openssh-server': program('sshd'),
  postgresql: hasPostgres,
  'postgresql-client': program('psql'),
  pgbouncer: program('pgbouncer'),
  'libpostgresql-jdbc-java': () => existsSync('/usr/share/java/postgresql.jar'),
  'default-jdk-headless': program('javac'),
  chromium: program('chromium'),
  haproxy: program('haproxy'),
  'etcd-server': program('etcd'),
  pebble: program('pebble'),
  asciinema: program('asciinema'),
  rsync: program('rsync'),
  git: program('git'),
  curl: program('curl'),
  vim: program('vim'),
  xauth: program('xauth'),
  sudo: program('visudo'),
  procps: program('ps'),
};

export const TEST_PACKAGES = Object.keys(PRESENT);
export const BENCH_PACKAGES = ['openssh-client', 'openssh-server', 'postgresql', 'postgresql-client', 'pgbouncer'];

export function installMissing(packages) {
  const missing = packages.filter((name) => !PRESENT[name]());
  if (missing.length === 0) return;
  const install = ['apt-get', 'install', '--yes', '--no-install-recommends', ...missing];
  const isRoot = process.getuid?.() === 0;
  if (!hasProgram('apt-get') || !(isRoot || hasProgram('sudo'))) {
    console.error(
      'Some system packages are missing. Install them, or what your system calls them, and run this again:',
    );
    console.error(`\n  sudo ${install.join(' ')}\n`);
    process.exit(1);
  }
  console.log(`Installing system packages with apt${isRoot ? '' : ' (through sudo)'}: ${missing.join(' ')}`);
  for (const step of [['apt-get', 'update'], install]) {
    const [command, ...args] = [...(isRoot ? [] : ['sudo']), 'env', 'DEBIAN_FRONTEND=noninteractive', ...step];
    run(command, args);
  }
}
