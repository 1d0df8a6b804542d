import { expect, test } from 'vitest';
import { sshdCanGiveTerminals } from '../../src/demo/ssh-target.js';

const usual = 'devpts /dev/pts devpts rw,nosuid,noexec,relatime,gid=5,mode=620,ptmxmode=000 0 0\n';
const bare = 'devpts /dev/pts devpts rw,relatime,mode=600,ptmxmode=000 0 0\n';

test.each([
  [1000, usual, true],
  [1000, bare, false],
  [1000, usual + bare, false],
  [1000, undefined, true],
  [0, bare, true],
])('as user %i with the mounts %j, sshd is used: %s', (uid, mounts, used) => {
  expect(sshdCanGiveTerminals(uid, mounts)).toBe(used);
});
