import { sftpFramer } from './sftp-framing.js';
import { ACTIONS, type Action, FXP, readSftpRequest, type SftpRequest } from './sftp-requests.js';
import { WireError, WireReader } from './wire.js';

/** Two paths of Linux's longest, twice over. A request that needs more is refused rather than let by unread. */
const REQUEST_HEAD_BYTES = 16 * 1024 + 64;
/** A handle has at most 256 bytes. It also holds the start of an error's text. */
const SHORT_HEAD_BYTES = 320;
/** For unanswered requests and open files together: room for tens of thousands of ordinary ones. */
const MAX_REMEMBERED_BYTES = 16 * 1024 * 1024;
const ENTRY_BYTES = 256;
/** OpenSSH's. Later ones lay out flags and attributes otherwise, and the log would be wrong. */
const VERSION = 3;
const ERRORS = ['', 'end of file', 'no such file', 'permission denied', 'failure', 'bad message'];

export interface SftpEvent {
  code: string;
  action: Action;
  [field: string]: unknown;
}

interface OpenFile {
  path: string | undefined;
  isDirectory: boolean;
  read: number;
  written: number;
  cost: number;
}

/** Follows both directions of an SFTP session and reports what was done to which file. Bad bytes throw a WireError. */
export class SftpAuditor {
  readonly fromClient = sftpFramer(
    (type) => (type === FXP.write ? SHORT_HEAD_BYTES : REQUEST_HEAD_BYTES),
    (head) => this.asked(head),
  );
  readonly fromTarget = sftpFramer(
    () => SHORT_HEAD_BYTES,
    (head) => this.answered(head),
  );
  private readonly pending = new Map<number, { request: SftpRequest | undefined; cost: number }>();
  private readonly files = new Map<string, OpenFile>();
  private remembered = 0;

  constructor(private readonly report: (event: SftpEvent) => void) {}

  /** Reports what was asked and never answered, which may well have been done, and the files left open. */
  finish(): void {
    for (const { request } of this.pending.values()) {
      if (request) this.settle(request, 'the session ended before the answer', request.bytes ?? 0);
    }
    this.pending.clear();
    for (const handle of [...this.files.keys()]) this.close(handle, 'the session ended with the file open');
  }

  private remember(cost: number): number {
    this.remembered += cost;
    if (this.remembered > MAX_REMEMBERED_BYTES) throw new WireError('too many SFTP requests and open files');
    return cost;
  }

  private asked(head: Buffer): void {
    if (head[0] === FXP.init) return;
    const { id, request } = readSftpRequest(head);
    // One request's answer could otherwise be passed off as another's.
    if (this.pending.has(id)) throw new WireError('an SFTP request id is used twice');
    this.pending.set(id, { request, cost: this.remember(ENTRY_BYTES + head.length) });
  }

  private answered(head: Buffer): void {
    const reader = new WireReader(head);
    const type = reader.byte();
    // In the first answer, the agreed version stands in the place of an id.
    const id = reader.uint32();
    if (type === FXP.version) {
      if (id > VERSION) throw new WireError(`it is SFTP version ${id}, and the proxy reads version ${VERSION}`);
      return;
    }
    const entry = this.pending.get(id);
    if (!entry) return;
    const { request, cost } = entry;
    const status = type === FXP.status ? reader.uint32() : 0;
    const bytes = type === FXP.data ? reader.uint32() : status === 0 ? (request?.bytes ?? 0) : 0;
    if (request && type === FXP.handle) this.opened(reader.bytes().toString('latin1'), request, cost);
    else this.remembered -= cost;
    this.pending.delete(id);
    if (request) this.settle(request, status === 0 ? undefined : (ERRORS[status] ?? `status ${status}`), bytes);
  }

  private opened(handle: string, request: SftpRequest, cost: number): void {
    this.close(handle, 'the target reused the handle');
    const isDirectory = request.action === 'opendir';
    this.files.set(handle, { path: request.fields?.path, isDirectory, read: 0, written: 0, cost });
  }

  /** A handle is looked up only now, since a client may use one before the answer that names it has come. */
  private settle(
    { action, handle, targetHandle, fields }: SftpRequest,
    error: string | undefined,
    bytes: number,
  ): void {
    const file = handle === undefined ? undefined : this.files.get(handle);
    if (action === 'read' || action === 'write') {
      if (file) file[action === 'read' ? 'read' : 'written'] += bytes;
    } else if (action === 'close') {
      this.close(handle ?? '', error);
    } else {
      const copiedTo = targetHandle === undefined ? {} : { target_path: this.files.get(targetHandle)?.path };
      this.emit(action, error, { path: file?.path, ...copiedTo, ...fields });
    }
  }

  private close(handle: string, error: string | undefined): void {
    const file = this.files.get(handle);
    if (!file) return;
    this.files.delete(handle);
    this.remembered -= file.cost;
    if (!file.isDirectory)
      this.emit('close', error, { path: file.path, bytes_read: file.read, bytes_written: file.written });
  }

  private emit(action: Action, error: string | undefined, fields: Record<string, unknown>): void {
    const number = action === 'copy' || action === 'extension' ? 'CSH04' : `TS0${ACTIONS[action]}`;
    this.report({ code: number + (error ? 'E' : 'I'), action, ...fields, success: !error, error });
  }
}
