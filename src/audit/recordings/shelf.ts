import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { openIfPresent } from '../lines.js';
import type { Bucket, S3Settings } from './bucket.js';

const SUFFIX = '.cast';

/** Safe as the name of a file and of an object. */
export const RECORDING_ID = /^[\w-]{1,128}$/;

export interface RecordingLocation {
  folder: string;
  /** `s3://bucket/prefix`. The folder is then only a spool. */
  url: string | undefined;
  s3: S3Settings | undefined;
  /** Whether other instances may hold recordings in folders of their own. */
  shared: boolean;
}

/** A recording is `open` until its digest is audited and it is listed, then `kept` until a bucket has it. */
export type Stage = 'open' | 'kept';

export interface Shelf {
  bucket: Bucket | undefined;
  pathOf(stage: Stage, id: string): string;
  idsIn(stage: Stage): Promise<string[]>;
  /** From wherever it is now. */
  read(id: string): Promise<Readable | undefined>;
  remove(id: string): Promise<void>;
  close(): void;
}

export function stageFolder(folder: string, stage: Stage): string {
  return stage === 'open' ? join(folder, 'open') : folder;
}

export async function openShelf({ folder, url, s3 }: RecordingLocation): Promise<Shelf> {
  const bucket = url === undefined ? undefined : (await import('./bucket.js')).openBucket(url, s3);

  function pathOf(stage: Stage, id: string): string {
    if (!RECORDING_ID.test(id)) throw new Error(`${JSON.stringify(id)} cannot be the id of a recording.`);
    return join(stageFolder(folder, stage), id + SUFFIX);
  }

  return {
    bucket,
    pathOf,
    async idsIn(stage) {
      const names = (await readdir(stageFolder(folder, stage))).filter((name) => name.endsWith(SUFFIX));
      return names.map((name) => name.slice(0, -SUFFIX.length)).filter((id) => RECORDING_ID.test(id));
    },
    async read(id) {
      // In the order in which a recording moves, so that one that is on its way is not missed.
      const file = (await openIfPresent(pathOf('open', id))) ?? (await openIfPresent(pathOf('kept', id)));
      return file ? file.createReadStream() : bucket?.read(id + SUFFIX);
    },
    async remove(id) {
      await rm(pathOf('kept', id), { force: true });
      await bucket?.remove(id + SUFFIX);
    },
    close: () => bucket?.close(),
  };
}
