import { generateKeyPairSync } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { messageOf, Refusal } from '../../session/refusal.js';
import type { SshPermit } from '../target.js';
import { CERTIFICATE_TYPE, signCertificate } from './certificate.js';
import { refusalEvent } from './events.js';
import { blobLine, blobOfLine, blobType, fingerprint, signBlob } from './keys.js';
import { MSG } from './messages.js';
import type { SshServices } from './services.js';
import { Transport } from './ssh2/transport.js';
import { encode, message, WireError, WireReader } from './wire.js';

const CERTIFICATE_MS = 60_000;
/** A target whose clock is behind ours must still find the certificate valid. */
const BACKDATE_MS = 60_000;
const LOGIN_TIMEOUT_MS = 20_000;
const MAX_BANNER_LENGTH = 8192;

/** Each signature algorithm, in the order that we prefer, with the type of key that makes it. */
const HOST_KEY_ALGORITHMS = [
  ['ssh-ed25519', 'ssh-ed25519'],
  ['ecdsa-sha2-nistp256', 'ecdsa-sha2-nistp256'],
  ['ecdsa-sha2-nistp384', 'ecdsa-sha2-nistp384'],
  ['ecdsa-sha2-nistp521', 'ecdsa-sha2-nistp521'],
  ['rsa-sha2-512', 'ssh-rsa'],
  ['rsa-sha2-256', 'ssh-rsa'],
] as const;

/** The target hung up before it said a word, as `sshd` does past MaxStartups. Trying again may work. */
export class TurnedAway extends Error {}

export interface TargetLogin {
  transport: Transport;
  /** What the target shows before a login, unfiltered. */
  banner: string;
}

/** Those of the known keys come first; the rest let us name the key of a target that has changed its type. */
function algorithmsFor(known: readonly Buffer[]): string[] {
  const types = new Set(known.map(blobType));
  const rank = ([, type]: readonly [string, string]): number => (types.has(type) ? 0 : 1);
  return HOST_KEY_ALGORITHMS.toSorted((a, b) => rank(a) - rank(b)).map(([algorithm]) => algorithm);
}

function blobsOf(lines: readonly string[]): Buffer[] {
  return lines.flatMap((line) => blobOfLine(line) ?? []);
}

function changedKey({ audit }: SshServices, permit: SshPermit, shown: Buffer): Refusal {
  const node = `node/${permit.target}`;
  const refusal = new Refusal(
    'unavailable',
    'host_key_mismatch',
    `The host key of ${permit.target} has changed: it now shows ${fingerprint(shown)}. Someone may be impersonating it.`,
    {
      hint: `If the change is expected, an administrator puts the new key in spec.host_keys with "chaperone edit ${node}".`,
    },
  );
  audit.emit(refusalEvent('hostKeyChanged', permit, refusal, { host_key: blobLine(shown) }));
  return refusal;
}

/** The target is told the same limits, so that a fault in the proxy does not open what a role closes. */
function extensionsFor({ options, moderation }: SshPermit): Record<string, string> {
  const forwards = !moderation.required();
  return {
    ...options.certExtensions,
    'permit-pty': '',
    'permit-user-rc': '',
    ...(forwards && options.forwardAgent && { 'permit-agent-forwarding': '' }),
    ...(forwards && options.x11Forwarding && { 'permit-X11-forwarding': '' }),
    ...(forwards && (options.localForwarding || options.remoteForwarding) && { 'permit-port-forwarding': '' }),
  };
}

function loginRequest(services: SshServices, permit: SshPermit, sessionId: Buffer): Buffer {
  const { privateKey } = generateKeyPairSync('ed25519');
  const now = services.clock.now();
  const certificate = signCertificate(
    {
      publicKey: privateKey,
      keyId: permit.identity.user,
      principals: [permit.login],
      validAfter: now - BACKDATE_MS,
      validBefore: now + CERTIFICATE_MS,
      extensions: extensionsFor(permit),
    },
    services.targetAuthority(),
  );
  const raw = message(
    MSG.authRequest,
    permit.login,
    'ssh-connection',
    'publickey',
    true,
    CERTIFICATE_TYPE,
    certificate,
  );
  return encode({ raw }, signBlob(privateKey, encode(sessionId, { raw })));
}

function notTrusted({ target, login }: SshPermit, partial: boolean): Refusal {
  if (partial) {
    return new Refusal('unavailable', 'target_wants_more', `The node ${target} asks for more than a certificate.`, {
      hint: 'Its sshd needs "AuthenticationMethods publickey" for connections from the proxy.',
    });
  }
  const text = `The node ${target} does not trust the proxy's certificate for the login ${login}.`;
  return new Refusal('unavailable', 'target_rejected_certificate', text, {
    hint: 'Its sshd needs TrustedUserCAKeys with the output of "chaperone auth export --type ssh-target", that account, and a correct clock.',
  });
}

async function presentCertificate(services: SshServices, permit: SshPermit, transport: Transport): Promise<string> {
  transport.send(message(MSG.serviceRequest, 'ssh-userauth'));
  transport.send(loginRequest(services, permit, transport.sessionId));
  let banner = '';
  for (;;) {
    const reader = new WireReader(await transport.next());
    const type = reader.byte();
    if (type === MSG.authSuccess) return banner;
    if (type === MSG.authBanner) {
      banner = (banner + reader.text()).slice(0, MAX_BANNER_LENGTH);
    } else if (type === MSG.authFailure) {
      const [_methods, partial] = [reader.bytes(), reader.boolean()];
      throw notTrusted(permit, partial);
    } else if (type !== MSG.serviceAccept) throw new WireError(`message ${type} during authentication`);
  }
}

export function handshakeFailed({ target }: SshPermit, cause: unknown): Refusal {
  return new Refusal('unavailable', 'target_handshake_failed', `The node ${target} did not complete an SSH login.`, {
    hint: `Check that its address is that of a running sshd. The cause: ${messageOf(cause)}.`,
  });
}

/** Checks the target's host key and logs in with a new one-minute certificate. On failure the socket is closed. */
export async function logIn(
  services: SshServices,
  permit: SshPermit,
  socket: Duplex,
  knownLines: readonly string[],
): Promise<TargetLogin> {
  const known = blobsOf(knownLines);
  const firstContact = knownLines.length === 0;
  const seen: { greeting: boolean; key?: Buffer; wrongKey?: Buffer } = { greeting: false };
  const acceptHostKey = (blob: Buffer): boolean => {
    const accepted = seen.key ? seen.key.equals(blob) : firstContact || known.some((key) => key.equals(blob));
    seen[accepted ? 'key' : 'wrongKey'] = Buffer.from(blob);
    return accepted;
  };
  const transport = new Transport(socket, { hostKeyAlgorithms: algorithmsFor(known), acceptHostKey }, services.clock);
  let late = false;
  const cancel = services.clock.after(LOGIN_TIMEOUT_MS, () => {
    late = true;
    socket.destroy();
  });
  try {
    await transport.handshake(() => {
      seen.greeting = true;
    });
    // Only now has the target proved that it holds the key.
    if (firstContact && seen.key) {
      const pinned = await services.pins.pin(permit, blobLine(seen.key));
      if (!blobOfLine(pinned)?.equals(seen.key)) throw changedKey(services, permit, seen.key);
    }
    return { transport, banner: await presentCertificate(services, permit, transport) };
  } catch (error) {
    transport.disconnect('The login failed.');
    if (seen.wrongKey) throw changedKey(services, permit, seen.wrongKey);
    if (error instanceof Refusal) throw error;
    if (late) throw handshakeFailed(permit, `no answer in ${LOGIN_TIMEOUT_MS / 1000} seconds`);
    if (!seen.greeting && !(error instanceof WireError)) throw new TurnedAway('it closed the connection at once');
    throw handshakeFailed(permit, error);
  } finally {
    cancel();
  }
}
