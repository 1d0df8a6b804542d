import { chmodSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { prepareDataFolder } from '../../src/server/data-folder.js';
import { temporaryFolder } from '../support/store.js';

test('a data folder is made owner-only, but one that others share is refused and left as it is', () => {
  const [own, shared] = [temporaryFolder(), temporaryFolder()];
  chmodSync(own, 0o755);
  chmodSync(shared, 0o1777);
  prepareDataFolder(own);
  expect(() => prepareDataFolder(shared)).toThrow(/other users share it/);
  expect([own, shared].map((folder) => statSync(folder).mode & 0o7777)).toEqual([0o700, 0o1777]);
});
