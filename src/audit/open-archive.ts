import { messageOf, Refusal } from '../../session/refusal.js';
import type { Archive, ArchiveLocation } from './archive.js';
import { fileArchive } from './file-archive.js';

export async function openArchive({ folder, url }: ArchiveLocation): Promise<Archive> {
  if (url === undefined) return fileArchive(folder);
  if (!/^postgres(ql)?:\/\//.test(url)) {
    throw new Refusal('invalid', 'bad_audit_url', 'storage.audit must start with postgres://.');
  }
  try {
    return await (await import('./postgres-archive.js')).postgresArchive(url);
  } catch (cause) {
    if (cause instanceof Refusal) throw cause;
    throw new Refusal('unavailable', 'audit_unavailable', `Could not open the audit database: ${messageOf(cause)}.`, {
      hint: 'Check storage.audit, and that its server runs.',
    });
  }
}
