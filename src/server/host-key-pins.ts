import { z } from 'zod';
import { sshEvent } from '../../proxy/ssh/events.js';
import { blobOfLine, fingerprint } from '../../proxy/ssh/keys.js';
import type { HostKeyPins } from '../../proxy/ssh/services.js';
import type { SshPermit } from '../../proxy/target.js';
import { Refusal } from '../../session/refusal.js';
import { recordFormat } from '../store/records.js';
import type { Core } from './core.js';

const PREFIX = 'host-key-pins/';
const format = recordFormat('host key pin', 1, z.object({ uid: z.string(), key: z.string() }));

/**
 * A pin is kept beside its node, not in it, so that applying the node's file again does not forget it. It belongs to
 * the resource's `uid`: a node that is removed and created again is pinned anew.
 */
export function createHostKeyPins({ store, leases, audit, directory, log, onStop }: Core): HostKeyPins {
  // A pin never changes for one `uid`, so this view is safe to use while the store is away.
  const view = new Map<string, string>();
  const watching = store
    .watch(PREFIX, (events) => {
      for (const event of events) {
        if (event.op === 'put') view.set(event.item.key, event.item.value);
        else view.delete(event.key);
      }
    })
    .catch((err: unknown) => log.warn({ err }, 'cannot follow the pinned host keys; each is read when it is needed'));
  onStop(async () => (await watching)?.close());

  function uidOf({ target }: SshPermit): string {
    const uid = directory.stored('node', target)?.uid;
    if (uid) return uid;
    throw new Refusal('not_found', 'node_removed', `The node ${target} has been removed.`);
  }

  async function find(permit: SshPermit): Promise<string | undefined> {
    const keyIn = (value: string | undefined): string | undefined => {
      const pin = value === undefined ? undefined : format.decode(value);
      return pin?.uid === uidOf(permit) ? pin.key : undefined;
    };
    const name = PREFIX + permit.target;
    return keyIn(view.get(name)) ?? keyIn((await store.get(name))?.value);
  }

  async function pin(permit: SshPermit, key: string): Promise<string> {
    const pinned = await find(permit);
    if (pinned !== undefined) return pinned;
    const blob = blobOfLine(key);
    await audit.commit(sshEvent('hostKeyPinned', permit, { host_key: key, fingerprint: blob && fingerprint(blob) }));
    await store.commit([{ op: 'put', key: PREFIX + permit.target, value: format.encode({ uid: uidOf(permit), key }) }]);
    return key;
  }

  return { find, pin: (permit, key) => leases.exclusive(PREFIX + permit.target, () => pin(permit, key)) };
}
