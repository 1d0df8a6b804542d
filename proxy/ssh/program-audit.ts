import { messageOf, Refusal, refusalFields } from '../../session/refusal.js';
import { accessFields, type EventKind, type Fields, refusalEvent, sshEvent } from './events.js';
import { type FileCopy, fileCopyOf } from './file-copy.js';
import type { Exit, Program, SessionRequest } from './session-request.js';
import { SftpAuditor } from './sftp-auditor.js';
import type { Visit } from './visit.js';

function describe(program: Program): Fields {
  if (program.kind === 'shell') return {};
  return program.kind === 'exec' ? { command: program.text } : { name: program.text };
}

function objection(
  { proxy, permit }: Visit,
  request: SessionRequest,
  copy: FileCopy | undefined,
): [EventKind, Refusal] | undefined {
  if (copy && !permit.options.fileCopy) {
    const refusal = new Refusal('denied', 'file_copy_denied', 'Your roles do not allow file copying (ssh_file_copy).');
    return [copy.protocol === 'scp' ? 'scpDisallowed' : 'sftpDisallowed', refusal];
  }
  try {
    if (copy) proxy.sessions.unmoderated(permit, copy.protocol === 'scp' ? 'scp' : 'SFTP');
    else if (request.program.kind === 'subsystem') proxy.sessions.unmoderated(permit, 'a subsystem');
    else if (!request.terminal) proxy.sessions.unmoderated(permit, 'a command without a terminal');
  } catch (error) {
    if (error instanceof Refusal) return ['rejected', error];
    throw error;
  }
  // A terminal would edit the bytes after we had read them, so the log could differ from what was done.
  if (copy?.protocol === 'sftp' && request.terminal) {
    return ['rejected', new Refusal('invalid', 'sftp_in_terminal', 'SFTP cannot run in a terminal.')];
  }
  return undefined;
}

/** The audited reason why this program may not start, if there is one. */
export function refusalOfProgram(visit: Visit, request: SessionRequest): Refusal | undefined {
  const found = objection(visit, request, fileCopyOf(request.program));
  if (!found) return undefined;
  visit.audit(refusalEvent(found[0], visit.permit, found[1], describe(request.program)));
  return found[1];
}

/** The audit events of one program that runs: its file operations, and how it ended. */
export class ProgramAudit {
  private readonly copy: FileCopy | undefined;
  private readonly sftp: SftpAuditor | undefined;
  private bytesIn = 0;
  private bytesOut = 0;

  constructor(
    private readonly visit: Visit,
    private readonly program: Program,
    private readonly sid: string,
  ) {
    this.copy = fileCopyOf(program);
    if (this.copy?.protocol !== 'sftp') return;
    const who = accessFields(visit.permit);
    this.sftp = new SftpAuditor((fields) => visit.audit({ ...who, ...fields, event: 'sftp', sid }));
  }

  /** Bytes that cannot be audited give a Refusal, and must not be passed on. */
  input(data: Buffer): Refusal | undefined {
    this.bytesIn += data.length;
    return this.sftp && this.follow(this.sftp.fromClient, data);
  }

  output(data: Buffer): Refusal | undefined {
    this.bytesOut += data.length;
    return this.sftp && this.follow(this.sftp.fromTarget, data);
  }

  finish(exit: Exit | undefined, reason: Refusal | undefined): void {
    const { visit, program, copy, sid } = this;
    this.sftp?.finish();
    if (program.kind === 'shell') return;
    const fields = {
      sid,
      ...describe(program),
      // Teleport's name, and its type.
      exitCode: exit?.status?.toString(),
      signal: exit?.signal,
      bytes_in: this.bytesIn,
      bytes_out: this.bytesOut,
      ...(reason ? refusalFields(reason) : { success: exit?.status === 0 }),
    };
    visit.audit(sshEvent(program.kind, visit.permit, fields));
    if (copy?.protocol !== 'scp') return;
    const kind = copy.action === 'upload' ? 'scpUpload' : 'scpDownload';
    visit.audit(sshEvent(kind, visit.permit, { ...fields, action: copy.action, path: copy.path }));
  }

  private follow(read: (data: Buffer) => void, data: Buffer): Refusal | undefined {
    try {
      read(data);
      return undefined;
    } catch (error) {
      return new Refusal('invalid', 'sftp_unreadable', `This SFTP session cannot be audited: ${messageOf(error)}.`, {
        hint: "If the login's shell prints text when it starts, silence it for sessions without a terminal.",
      });
    }
  }
}
