import { chmodSync, lstatSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, Refusal } from '../../session/refusal.js';

const STICKY = 0o1000;
const OPEN_TO_OTHERS = 0o077;

/** Such as /tmp or /var/lib, given by mistake. What root put there, such as `lost+found`, shuts nobody out. */
function isShared(folder: string): boolean {
  const { mode, uid } = statSync(folder);
  if (!(mode & OPEN_TO_OTHERS)) return false;
  const isForeign = (name: string): boolean =>
    ![uid, 0, process.getuid?.()].includes(lstatSync(join(folder, name)).uid);
  return (mode & STICKY) !== 0 || readdirSync(folder).some(isForeign);
}

/** The folder is what keeps the keys and the administrative socket from other users. */
export function prepareDataFolder(dataDir: string): void {
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    if (isShared(dataDir)) throw new Error('other users share it, and it would be closed to them');
    chmodSync(dataDir, 0o700);
  } catch (error) {
    const message = `Cannot use ${dataDir} as the data folder: ${messageOf(error)}.`;
    throw new Refusal('invalid', 'data_dir_unusable', message, {
      hint: 'Give --data-dir a folder that this user owns, and that holds nothing else.',
    });
  }
}
