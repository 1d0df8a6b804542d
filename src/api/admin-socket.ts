import { openSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Refusal } from '../../session/refusal.js';

const SOCKET_NAME = 'admin.sock';
/** The smallest `sun_path` among the systems that we run on, less its terminator. */
const MAX_SOCKET_PATH_BYTES = 103;

/** Where the server on `dataDir` takes administrative calls. */
export function adminSocketPath(dataDir: string): string {
  const path = join(resolve(dataDir), SOCKET_NAME);
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return path;
  // The descriptor stays open for the life of the process, since the path goes through it.
  if (process.platform === 'linux') return `/proc/self/fd/${openSync(dataDir, 'r')}/${SOCKET_NAME}`;
  throw new Refusal('invalid', 'data_dir_too_long', `The path of ${dataDir} is too long to hold a socket.`, {
    hint: `Use a data folder whose path has at most ${MAX_SOCKET_PATH_BYTES - SOCKET_NAME.length - 1} bytes.`,
  });
}
