import { type AuditParts, auditRoutes } from '../../api/audit.js';
import { type BackupParts, backupRoutes } from '../../api/backup.js';
import { recordingRoutes } from '../../api/recordings.js';
import { auditRestore } from '../restore.js';

/** Reading and verifying the audit log, recordings, and backups. */
export async function startAudit(core: AuditParts & BackupParts): Promise<void> {
  auditRoutes(core);
  recordingRoutes(core);
  backupRoutes(core);
  await auditRestore(core.store, core.audit);
}
