import { expect, test } from 'vitest';
import { freePort } from '../../src/demo/free-port.js';

test('no port is given twice, and none is one that Linux or macOS hands to outgoing connections', async () => {
  const ports = await Promise.all(Array.from({ length: 500 }, freePort));
  expect(new Set(ports).size).toBe(500);
  expect(Math.max(...ports)).toBeLessThan(32_768);
});
