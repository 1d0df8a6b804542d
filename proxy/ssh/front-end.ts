import { formatAddress } from '../../session/address.js';
import { withDeadline } from '../../session/clock.js';
import type { Address, Identity } from '../../session/permit.js';
import { messageOf, Refusal, refusalFields } from '../../session/refusal.js';
import type { Connection, ConnectionHandler } from '../connection.js';
import type { SshPermit } from '../target.js';
import { authenticCertificate, verifyCertificate } from './certificate.js';
import { nodeOfGreeting } from './greeting.js';
import { serveJump } from './jump.js';
import { Link } from './link.js';
import { serveNode } from './node-connection.js';
import { nodeOfHost } from './node-line.js';
import { Transport } from './ssh2/transport.js';
import { type Applicant, authenticate } from './user-auth.js';
import type { SshProxy } from './visit.js';

/** After a refusal, the time that a client has to read it and go. */
const REFUSED_TIMEOUT_MS = 5000;
const MAX_NODE_LENGTH = 512;
/** OpenSSH confirms the link at once; another client may wait for its user to press a button. */
const SHOW_LINK_TIMEOUT_MS = 5 * 60_000;

type Arrival = Pick<Connection, 'socket' | 'client' | 'authenticated' | 'liftDeadline'>;

interface Destination {
  login: string;
  node: string;
}

export interface AccessRequest extends Destination {
  identity: Identity;
  client: Address;
  /** Aborts when the person goes away. */
  signal: AbortSignal;
  /** Tells the person where to verify their passkey. */
  showLink(link: string): Promise<void>;
}

/** Asks the authoriser, and runs the passkey check if it wants one. */
export function requestAccess(proxy: SshProxy, { signal, showLink, ...request }: AccessRequest): Promise<SshPermit> {
  const { identity, client, login, node } = request;
  return proxy.authoriser.ssh({
    ...request,
    async verifyMfa() {
      const approval = await proxy.requestMfa({ identity, client, signal, description: `SSH to ${node} as ${login}` });
      await Promise.all([showLink(approval.link), approval.verified]);
    },
  });
}

/** A login may itself hold `@`, so the node is what follows the last. Without a node, it is the outer login of `-J`. */
function destinationOf(userName: string, namedNode: string | undefined): Destination | undefined {
  if (namedNode !== undefined) return { login: userName, node: namedNode };
  const at = userName.lastIndexOf('@');
  return at < 0 ? undefined : { login: userName.slice(0, at), node: userName.slice(at + 1) };
}

function cannotShowLink(): Refusal {
  return new Refusal('denied', 'mfa_not_shown', 'Your SSH client did not answer the keyboard-interactive request.');
}

/** Only a certificate that we signed may put a name in the audit log. */
function holderOf(proxy: SshProxy, blob: Buffer | undefined): string {
  try {
    return (blob && authenticCertificate(blob, proxy.userAuthorities()).principals[0]) ?? '';
  } catch {
    return '';
  }
}

async function serve(proxy: SshProxy, arrival: Arrival, transport: Transport, hop?: string): Promise<void> {
  const { socket, client } = arrival;
  const { clock, audit, cluster } = proxy;
  const gone = new AbortController();
  const onGone = (): void => gone.abort(new Refusal('unavailable', 'client_gone', 'The client has disconnected.'));
  socket.once('close', onGone);
  let namedNode = hop;

  function auditRefusal(refusal: Refusal, userName: string, user: string): void {
    const { login, node } = destinationOf(userName, namedNode) ?? {};
    const where = { login, server_hostname: node, 'addr.remote': formatAddress(client) };
    audit.emit({ event: 'auth', code: 'T3007W', user, ...where, ...refusalFields(refusal) });
  }

  async function admit({ certificate, userName, show }: Applicant): Promise<SshPermit | undefined> {
    const identity = proxy.identityOf(certificate);
    const destination = destinationOf(userName, namedNode);
    if (!destination) return void proxy.authoriser.check(identity, client);
    const showLink = (link: string): Promise<void> => {
      arrival.liftDeadline();
      const shown = show(`Verify your passkey at ${link}`);
      return withDeadline(clock, SHOW_LINK_TIMEOUT_MS, shown, cannotShowLink);
    };
    return requestAccess(proxy, { ...destination, identity, client, showLink, signal: gone.signal });
  }

  await transport.handshake((greeting) => {
    namedNode ??= nodeOfGreeting(greeting);
    if (namedNode && namedNode.length > MAX_NODE_LENGTH) throw new Error("the node's name is too long");
  });
  const permit = await authenticate(transport, {
    inspect(blob) {
      const certificate = verifyCertificate(blob, proxy.userAuthorities(), clock.now());
      proxy.identityOf(certificate);
      return certificate;
    },
    turnedAway: (refusal, userName, blob) => auditRefusal(refusal, userName, holderOf(proxy, blob)),
    admit: (applicant) =>
      admit(applicant).catch((error) => {
        if (!(error instanceof Refusal) && !transport.ended) proxy.log.error({ err: error }, 'cannot authorise SSH');
        if (!socket.destroyed)
          socket.once(
            'close',
            clock.after(REFUSED_TIMEOUT_MS, () => socket.destroy()),
          );
        throw error;
      }),
  });
  socket.off('close', onGone);
  arrival.authenticated();
  const link = new Link(transport, clock);
  if (permit) return serveNode(proxy, permit, link);
  serveJump(link, clock, cluster, ({ host, ...inner }) =>
    accept(proxy, { ...inner, client }, nodeOfHost(host, cluster)),
  );
}

function accept(proxy: SshProxy, arrival: Arrival, hop?: string): void {
  const transport = new Transport(arrival.socket, { hostKey: proxy.hostKey() }, proxy.clock);
  serve(proxy, arrival, transport, hop).catch((error) => {
    proxy.log.debug({ client: formatAddress(arrival.client), reason: messageOf(error) }, 'no SSH login');
    transport.fail(error);
  });
}

/** The SSH server that people connect to, plain or inside TLS. */
export function sshFrontEnd(proxy: SshProxy): ConnectionHandler {
  return (connection) => accept(proxy, connection);
}
