import { expect, onTestFinished, test } from 'vitest';
import type { SshPermit } from '../../proxy/target.js';
import type { Core } from '../../src/server/core.js';
import { createHostKeyPins } from '../../src/server/host-key-pins.js';
import { memoryAudit, silentLog, temporaryLeases, temporaryStore } from '../support/store.js';

const permit = { target: 'web-1', identity: { user: 'alice' }, client: { ip: '127.0.0.1', port: 1 } } as SshPermit;

test('a pin is still known while the store is away, and a node without one is then refused', async () => {
  const store = await temporaryStore();
  let away = false;
  let uid = 'first';
  const get = (key: string) => (away ? Promise.reject(new Error('away')) : store.get(key));
  const pins = createHostKeyPins({
    store: { ...store, get },
    leases: await temporaryLeases(store),
    audit: memoryAudit(),
    directory: { stored: () => ({ uid }) },
    log: silentLog,
    onStop: onTestFinished,
  } as unknown as Core);
  await pins.pin(permit, 'ssh-ed25519 AAAA');
  away = true;
  await expect.poll(() => pins.find(permit)).toBe('ssh-ed25519 AAAA');
  uid = 'created again';
  await expect(pins.find(permit)).rejects.toThrow('away');
});
