import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../src/demo/free-port.js';
import { type SshdOptions, startSshd } from '../../src/demo/sshd.js';

type Options = Pick<SshdOptions, 'authority' | 'hostKeyTypes' | 'config'>;

export type TestSshd = Awaited<ReturnType<typeof startTestSshd>>;

/** A real sshd in a temporary folder. `authority` is what `auth export --type ssh-target` prints. */
export async function startTestSshd(options: Options) {
  const folder = mkdtempSync(join(tmpdir(), 'chaperone-sshd-'));
  const port = await freePort();
  let sshd = await startSshd({ ...options, folder, port });
  const count = (pattern: RegExp) => sshd.log().match(pattern)?.length ?? 0;
  return {
    folder,
    port,
    addr: sshd.addr,
    login: sshd.login,
    /** HOME of the login. A session starts in the account's real home, so use absolute paths. */
    home: sshd.home,
    get hostKeys() {
      return sshd.hostKeys;
    },
    log: () => sshd.log(),
    /** TCP connections so far, logged in or not. */
    connections: () => count(/^Connection from /gm),
    /** Shells, commands and subsystems so far. */
    sessions: () => count(/^Starting session: /gm),
    /** A `node` resource for it, as one document that `create` takes. `spec` overrides its fields. */
    node(name: string, labels: Record<string, string> = {}, spec: Record<string, unknown> = {}) {
      const fields = { addr: sshd.addr, host_keys: sshd.hostKeys, ...spec };
      return JSON.stringify({ kind: 'node', version: 'v2', metadata: { name, labels }, spec: fields });
    },
    /** Stops listening, until `restart`. As with any sshd, open connections go on. */
    halt: () => sshd.stop(),
    /** On the same port. */
    async restart(changes: Partial<Options> & { newHostKeys?: boolean } = {}) {
      await sshd.stop();
      if (changes.newHostKeys) {
        for (const type of ['ed25519', 'ecdsa', 'rsa']) rmSync(join(folder, `host_${type}`), { force: true });
      }
      sshd = await startSshd({ ...options, ...changes, folder, port });
    },
    async stop() {
      await sshd.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
