import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { openBucket } from '../../../src/audit/recordings/bucket.js';
import { temporaryFolder } from '../../support/store.js';

test('an upload carries the digest of its body, for the server to check', async () => {
  const uploads: unknown[] = [];
  const server = createServer(async (request, response) => {
    uploads.push([String(await buffer(request)), request.headers['content-md5']]);
    response.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const bucket = openBucket('s3://recordings', { endpoint, accessKeyId: 'id', secretAccessKey: 'secret' });
  onTestFinished(() => {
    bucket.close();
    server.close();
  });
  const path = join(temporaryFolder(), 'one.cast');
  writeFileSync(path, 'hello');
  await bucket.upload(path);
  expect(uploads).toEqual([['hello', createHash('md5').update('hello').digest('base64')]]);
});
