import { expect, test } from 'vitest';
import { fileCopyOf } from '../../../proxy/ssh/file-copy.js';

test.each([
  ['scp -t /tmp/a b', { protocol: 'scp', action: 'upload', path: '/tmp/a b' }],
  ['scp -v -r -p -d -f -- -odd', { protocol: 'scp', action: 'download', path: '-odd' }],
  ['cd /; sudo "/usr/bin/scp" -qrt .', { protocol: 'scp', action: 'upload', path: '.' }],
  ['/usr/lib/openssh/sftp-server', { protocol: 'sftp' }],
  ['sudo -n /usr/libexec/sftp-server -e', { protocol: 'sftp' }],
  ['internal-sftp', { protocol: 'sftp' }],
])('%s copies files', (text, expected) => {
  expect(fileCopyOf({ kind: 'exec', text })).toEqual(expected);
});

test.each(['which scp', 'scp a elsewhere:b', 'ls -l /usr/lib/openssh/sftp-server', 'man scp | tail -f', ''])(
  '"%s" does not',
  (text) => {
    expect(fileCopyOf({ kind: 'exec', text })).toBeUndefined();
  },
);
