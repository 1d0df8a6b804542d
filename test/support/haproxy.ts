import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { start, temporaryFolder, until } from './processes.js';

/** A real HAProxy with the given files and a control socket. */
export async function startHaproxy(files: string[], env: Record<string, string> = {}) {
  const folder = temporaryFolder();
  const control = join(folder, 'control');
  writeFileSync(join(folder, 'control.cfg'), `global\n  stats socket ${control} level admin\n`);
  const args = ['-db', ...[...files, join(folder, 'control.cfg')].flatMap((file) => ['-f', file])];
  const running = start('haproxy', args, { env: { ...env, PATH: `${process.env.PATH}:/usr/sbin` } });
  const command = (line: string) => {
    const socket = connect(control);
    socket.write(`${line}\n`);
    return text(socket);
  };
  await until(
    () => `HAProxy to start:\n${running.stderr()}`,
    () => command('show info'),
  );
  return { command, stop: () => running.stop() };
}
