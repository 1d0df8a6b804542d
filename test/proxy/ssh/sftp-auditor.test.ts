import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SftpAuditor, type SftpEvent } from '../../../proxy/ssh/sftp-auditor.js';
import { encode, type Field, message, WireError } from '../../../proxy/ssh/wire.js';
import { mutated, property } from '../../support/properties.js';

const packet = (type: number, ...fields: Field[]) => encode(message(type, ...fields));
const status = (id: number, code = 0) => packet(101, id, code, '', '');
const open = (id: number, path: string, flags = 0x1a) => packet(3, id, path, flags, 0);
const write = (id: number, bytes: number) => packet(6, id, 'h', 0n, Buffer.alloc(bytes));

/** The client sends everything at once, using the handle before it is told it. */
const ASKED = Buffer.concat([
  packet(1, 3),
  open(1, '/a'),
  write(2, 40_000),
  write(3, 7),
  packet(5, 4, 'h', 0n, 100),
  packet(10, 5, 'h', 4, 0o100600),
  packet(4, 6, 'h'),
  packet(200, 7, 'posix-rename@openssh.com', '/a', '/b'),
  packet(17, 8, '/b'),
  packet(13, 9, '/c'),
]);
const ANSWERED = Buffer.concat([
  packet(2, 3),
  packet(102, 1, 'h'),
  status(2),
  status(3, 4),
  packet(103, 4, Buffer.alloc(60)),
  status(5),
  status(6),
  status(7),
  packet(105, 8, 0),
  status(9, 3),
]);

function audit(asked: Buffer[], answered: Buffer[]): SftpEvent[] {
  const events: SftpEvent[] = [];
  const auditor = new SftpAuditor((event) => events.push(event));
  for (const data of asked) auditor.fromClient(data);
  for (const data of answered) auditor.fromTarget(data);
  auditor.finish();
  return events;
}

function cut(bytes: Buffer, sizes: number[]): Buffer[] {
  const pieces: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1)!.length) {
    pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]!));
  }
  return pieces;
}

test('it reports each operation with its path, its outcome and the bytes that really moved', () => {
  expect(audit([ASKED], [ANSWERED])).toMatchObject([
    { code: 'TS001I', action: 'open', path: '/a', flags: ['write', 'create', 'truncate'] },
    { code: 'TS007I', path: '/a', attributes: { permissions: '600' } },
    { code: 'TS002I', path: '/a', bytes_written: 40_000, bytes_read: 60 },
    { code: 'TS016I', path: '/a', target_path: '/b' },
    { code: 'TS011E', path: '/c', error: 'permission denied', success: false },
  ]);
});

test('the events are the same however the streams are cut', () => {
  const whole = audit([ASKED], [ANSWERED]);
  const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 50_000 })), {
    minLength: 1,
  });
  property(
    fc.property(sizes, sizes, (one, other) => {
      expect(audit(cut(ASKED, one), cut(ANSWERED, other))).toEqual(whole);
    }),
    100,
  );
});

test('damaged streams are read or refused, and never cause another error', () => {
  const asked = Buffer.concat([
    open(1, '/a'),
    write(2, 9),
    packet(200, 3, 'copy-data', 'h', 0n, 0n, 'h', 0n),
    packet(4, 6, 'h'),
  ]);
  property(
    fc.property(mutated([asked]), mutated([ANSWERED]), (one, other) => {
      try {
        for (const { code } of audit([one], [other])) expect(code).toMatch(/^(TS0\d\d|CSH04)[IE]$/);
      } catch (error) {
        if (!(error instanceof WireError)) throw error;
      }
    }),
    2000,
  );
});

test('leaving before the answer hides nothing', () => {
  expect(audit([open(1, '/a'), write(2, 5), packet(13, 3, '/c')], [packet(102, 1, 'h')])).toMatchObject([
    { action: 'open' },
    { action: 'remove', path: '/c', error: 'the session ended before the answer' },
    { action: 'close', path: '/a', bytes_written: 5 },
  ]);
});

test.each([
  ['a reused id', [packet(17, 1, '/harmless'), packet(13, 1, '/c')], 'used twice'],
  ['a path too long to keep', [open(1, '/'.repeat(20_000))], 'ends too early'],
  ['a NUL after an extension', [packet(200, 1, 'hardlink@openssh.com\0', '/a', '/b')], 'a NUL'],
  ['a NUL after a path', [open(1, '/a\0')], 'a NUL'],
  ['text in place of a packet', [Buffer.from('Welcome!\n')], 'an SFTP packet of'],
  ['requests without end', Array.from({ length: 5000 }, (_, id) => open(id, 'x'.repeat(4000))), 'too many'],
])('%s is refused', (_title, asked, error) => {
  expect(() => audit(asked, [])).toThrow(error);
});

test('a long session remembers nothing of the files that it has closed', () => {
  let closes = 0;
  const auditor = new SftpAuditor(({ action }) => (closes += Number(action === 'close')));
  for (let file = 0; file < 10_000; file++) {
    auditor.fromClient(Buffer.concat([open(1, 'x'.repeat(4000)), packet(4, 2, 'h')]));
    auditor.fromTarget(Buffer.concat([packet(102, 1, 'h'), status(2)]));
  }
  expect(closes).toBe(10_000);
});

test('the mode of a new file or folder is reported', () => {
  const asked = [packet(3, 1, '/a', 0x1a, 4, 0o4755), packet(14, 2, '/d', 4, 0o777)];
  expect(audit(asked, [status(1), status(2)])).toMatchObject([
    { action: 'open', attributes: { permissions: '4755' } },
    { action: 'mkdir', attributes: { permissions: '777' } },
  ]);
});

test('a later version may be offered, and is refused only if the node agrees to it', () => {
  expect(audit([packet(1, 6)], [packet(2, 3)])).toEqual([]);
  expect(() => audit([packet(1, 6)], [packet(2, 4)])).toThrow('SFTP version 4');
});
