import type { RequestMfa } from '../../../proxy/authoriser.js';
import type { ConnectionHandler } from '../../../proxy/connection.js';
import { sshFrontEnd } from '../../../proxy/ssh/front-end.js';
import type { SshServices } from '../../../proxy/ssh/services.js';
import { hasNativeCiphers } from '../../../proxy/ssh/ssh2/protocol.js';
import { createTargetDialer } from '../../../proxy/ssh/target-dialer.js';
import type { SessionHost } from '../../../session/live-session.js';
import { registerTerminal } from '../../api/terminal.js';
import type { Core } from '../core.js';
import { createHostKeyPins } from '../host-key-pins.js';

/** Serves the browser terminal, and gives the router its handler for SSH. */
export function startSsh(core: Core, others: { sessions: SessionHost; requestMfa: RequestMfa }): ConnectionHandler {
  const { clock, log, audit, dialer, authorities, credentials } = core;
  const services: SshServices = {
    cluster: core.config.clusterName,
    clock,
    log,
    audit,
    dialer,
    authoriser: core.access,
    sessions: others.sessions,
    requestMfa: others.requestMfa,
    pins: createHostKeyPins(core),
    hostKey: () => authorities.ssh('ssh-host').key,
    userAuthorities: () => authorities.ssh('ssh-user').trusted,
    targetAuthority: () => authorities.ssh('ssh-target').key,
    identityOf: ({ extensions }) => credentials.ofSshExtensions(new Map(Object.entries(extensions))),
  };
  const proxy = { ...services, dialTarget: createTargetDialer(services) };
  if (!hasNativeCiphers)
    log.info({}, "ssh2's native ciphers were not built, so SSH transfers take more processor time");
  registerTerminal(core.routes, proxy);
  return sshFrontEnd(proxy);
}
