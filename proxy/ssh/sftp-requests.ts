import { readPlainText } from './session-request.js';
import { WireReader } from './wire.js';

/** Teleport's number for each operation: its event's code is TS0, the number, and I or E. */
export const ACTIONS = {
  open: '01',
  close: '02',
  setstat: '07',
  opendir: '09',
  remove: '11',
  mkdir: '12',
  rmdir: '13',
  rename: '16',
  symlink: '18',
  link: '19',
} as const;

export type Action = keyof typeof ACTIONS | 'copy' | 'extension';

export const FXP = { init: 1, version: 2, read: 5, write: 6, status: 101, handle: 102, data: 103 } as const;

/** A request that matters to the audit log. A handle is kept as Latin-1 text. */
export interface SftpRequest {
  action: Action | 'read' | 'write';
  handle?: string;
  targetHandle?: string;
  /** Of a write. */
  bytes?: number;
  fields?: { path?: string; [name: string]: unknown };
}

const OPEN_FLAGS = ['read', 'write', 'append', 'create', 'truncate', 'exclusive'];
/** They only ask, or flush. */
const QUIET_EXTENSIONS = /^(?:f?statvfs|fsync|limits|expand-path|users-groups-by-id)@openssh\.com$|^home-directory$/;

const handleOf = (reader: WireReader): string => reader.bytes().toString('latin1');

function attributesOf(reader: WireReader): Record<string, unknown> {
  const present = reader.uint32();
  return {
    ...(present & 1 && { size: Number(reader.uint64()) }),
    ...(present & 2 && { uid: reader.uint32(), gid: reader.uint32() }),
    ...(present & 4 && { permissions: (reader.uint32() & 0o7777).toString(8) }),
    ...(present & 8 && { atime: reader.uint32(), mtime: reader.uint32() }),
  };
}

function onPath(action: Action, reader: WireReader): SftpRequest {
  return { action, fields: { path: readPlainText(reader) } };
}

function onTwoPaths(action: Action, reader: WireReader): SftpRequest {
  return { action, fields: { path: readPlainText(reader), target_path: readPlainText(reader) } };
}

function withAttributes(action: Action, reader: WireReader): SftpRequest {
  return { action, fields: { path: readPlainText(reader), attributes: attributesOf(reader) } };
}

function open(reader: WireReader): SftpRequest {
  const [path, bits] = [readPlainText(reader), reader.uint32()];
  const flags = OPEN_FLAGS.filter((_name, bit) => bits & (1 << bit));
  return { action: 'open', fields: { path, flags, attributes: attributesOf(reader) } };
}

function write(reader: WireReader): SftpRequest {
  const [handle, _offset, bytes] = [handleOf(reader), reader.uint64(), reader.uint32()];
  return { action: 'write', handle, bytes };
}

function extension(reader: WireReader): SftpRequest | undefined {
  const name = readPlainText(reader);
  if (name === 'posix-rename@openssh.com') return onTwoPaths('rename', reader);
  if (name === 'hardlink@openssh.com') return onTwoPaths('link', reader);
  if (name === 'lsetstat@openssh.com') return withAttributes('setstat', reader);
  if (name === 'copy-data') {
    const [handle, _offset, _length, targetHandle] = [
      handleOf(reader),
      reader.uint64(),
      reader.uint64(),
      handleOf(reader),
    ];
    return { action: 'copy', handle, targetHandle };
  }
  return QUIET_EXTENSIONS.test(name) ? undefined : { action: 'extension', fields: { extension: name } };
}

/** By packet type, in version 3 of the protocol. What is left out changes nothing and reads no file's contents. */
const READERS = new Map<number, (reader: WireReader) => SftpRequest | undefined>([
  [3, open],
  [4, (reader) => ({ action: 'close', handle: handleOf(reader) })],
  [FXP.read, (reader) => ({ action: 'read', handle: handleOf(reader) })],
  [FXP.write, write],
  [9, (reader) => withAttributes('setstat', reader)],
  [10, (reader) => ({ action: 'setstat', handle: handleOf(reader), fields: { attributes: attributesOf(reader) } })],
  [11, (reader) => onPath('opendir', reader)],
  [13, (reader) => onPath('remove', reader)],
  [14, (reader) => withAttributes('mkdir', reader)],
  [15, (reader) => onPath('rmdir', reader)],
  [18, (reader) => onTwoPaths('rename', reader)],
  [20, (reader) => onTwoPaths('symlink', reader)],
  [200, extension],
]);

/** `head` starts at the packet's type. Throws a WireError if it ends before what the log needs. */
export function readSftpRequest(head: Buffer): { id: number; request: SftpRequest | undefined } {
  const reader = new WireReader(head);
  const [type, id] = [reader.byte(), reader.uint32()];
  return { id, request: READERS.get(type)?.(reader) };
}
