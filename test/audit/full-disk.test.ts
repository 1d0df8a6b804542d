import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test, vi } from 'vitest';
import { createService } from '../../src/audit/recordings/recorder-service.js';
import { auditWorld, listed, numbered } from '../support/audit.js';
import { temporaryFolder } from '../support/store.js';

/** Mounting a small disk takes rights that a test may lack, so the two calls that would notice it are stood in for. */
const disk = vi.hoisted(() => ({ full: (): boolean => false, freeBytes: 0 }));

vi.mock('node:fs', async (original) => {
  const fs = await original<typeof import('node:fs')>();
  return {
    ...fs,
    statfsSync: () => ({ bsize: 1, blocks: 2 ** 40, bavail: disk.freeBytes }),
    writeSync(fd: number, bytes: Buffer, offset: number, length: number, position: number) {
      if (disk.full() && offset > 0) throw new Error('ENOSPC: no space left on device');
      return fs.writeSync(fd, bytes, offset, disk.full() ? 10 : length, position);
    },
  };
});

beforeEach(() => {
  disk.full = () => false;
});

test('the log gives up its reserve, then refuses commits, and is whole again once there is room', async () => {
  const { open, dataDir } = await auditWorld();
  const audit = await open();
  await audit.commit(numbered(1));
  disk.full = () => existsSync(join(dataDir, 'audit/reserve'));
  expect(disk.full()).toBe(true);
  await audit.commit(numbered(2));

  disk.full = () => true;
  audit.emit(numbered(3));
  await expect(audit.commit(numbered(4))).rejects.toMatchObject({ code: 'audit_unavailable' });
  expect(await listed(audit)).toHaveLength(2);
  expect(await audit.verify()).toMatchObject({ ok: true, events: 2, notes: [expect.stringContaining('latest')] });

  disk.full = () => false;
  await audit.commit(numbered(5));
  expect((await listed(audit)).map(({ n }) => n)).toEqual([1, 2, 3, 4, 5]);
  expect((await audit.verify()).ok).toBe(true);
});

test('recordings stop short of the last 64 MiB of the disk', async () => {
  const recorder = createService();
  const [path, late] = ['a', 'b'].map((name) => join(temporaryFolder(), name));
  disk.freeBytes = 65 * 2 ** 20;
  recorder.open(path, '{}\n');
  disk.freeBytes = 64 * 2 ** 20;
  const write = () => recorder.write(Buffer.from('x'), [{ path, ms: 0, code: 'o', start: 0, end: 1 }]);
  expect([write(), write()]).toEqual([[{ path, error: expect.stringContaining('full') }], []]);
  expect(await recorder.finish(path)).toMatchObject({ failed: true, bytes: 3 });
  expect(readFileSync(path, 'utf8')).toBe('{}\n');
  expect(() => recorder.open(late, '{}\n')).toThrow(/full/);
  expect(existsSync(late)).toBe(false);
});
