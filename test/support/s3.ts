import { existsSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { freePort, type Running, start, temporaryFolder, until } from './processes.js';

const PROGRAM = createRequire(import.meta.url).resolve('s3rver/bin/s3rver.js');
const BUCKET = 'recordings';
const OBJECT_SUFFIX = '._S3rver_object';

/** An S3 server on loopback with one bucket. Its objects survive `stop` and `start`. */
export async function startTestS3() {
  const folder = temporaryFolder();
  const port = await freePort();
  const endpoint = `http://127.0.0.1:${port}`;
  let server: Running;

  async function launch() {
    const bucket = existsSync(join(folder, BUCKET)) ? [] : ['--configure-bucket', BUCKET];
    server = start(process.execPath, [PROGRAM, '-d', folder, '-a', '127.0.0.1', '-p', String(port), '-s', ...bucket]);
    await until('s3rver to start', async () => (await fetch(`${endpoint}/${BUCKET}`, { method: 'HEAD' })).ok);
  }

  await launch();
  const url = `s3://${BUCKET}`;
  return {
    /** To spread into `storage` in a configuration file. */
    storage: { recordings: url, s3: { endpoint, access_key_id: 'S3RVER', secret_access_key: 'S3RVER' } },
    /** To spread into the options of `openRecordings`. */
    options: { url, s3: { endpoint, accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' } },
    objects: () =>
      readdirSync(join(folder, BUCKET))
        .filter((name) => name.endsWith(OBJECT_SUFFIX))
        .map((name) => name.slice(0, -OBJECT_SUFFIX.length)),
    /** The file in which the server keeps an object. */
    fileOf: (name: string) => join(folder, BUCKET, name + OBJECT_SUFFIX),
    start: launch,
    stop: async () => void (await server.stop('SIGKILL')),
  };
}
