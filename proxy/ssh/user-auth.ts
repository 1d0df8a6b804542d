import { printable } from '../../session/printable.js';
import { asRefusal, Refusal } from '../../session/refusal.js';
import { CERTIFICATE_TYPE, type Certificate } from './certificate.js';
import { verifyBlob } from './keys.js';
import { MSG } from './messages.js';
import type { Transport } from './ssh2/transport.js';
import { encode, message, WireError, WireReader } from './wire.js';

/** Far above the keys in anyone's agent. They cost nothing: only a certificate is ever checked. */
const MAX_ATTEMPTS = 100;
/** A login and a node's name, each of which has at most 255 bytes. */
const MAX_USER_NAME_BYTES = 512;
const INTERACTIVE = 'keyboard-interactive';
/** A client turns to the second when it has no key left, which is the moment to tell it that it needs a certificate. */
const METHODS = `publickey,${INTERACTIVE}`;

export interface Applicant {
  /** Its holder has proved that they have the key. */
  certificate: Certificate;
  /** The user name that the client sent. */
  userName: string;
  /** Shows text through keyboard-interactive, with nothing to type. */
  show(text: string): Promise<void>;
}

export interface Doorkeeper<T> {
  /** Throws a Refusal for a certificate that is no good. The client may then offer another. */
  inspect(blob: Buffer): Certificate;
  /** A rejection is final for this connection. */
  admit(applicant: Applicant): Promise<T>;
  /** Told once of each kind of bad credential, and not of what `admit` refuses. */
  turnedAway(refusal: Refusal, userName: string, blob?: Buffer): void;
}

interface Attempt {
  userName: string;
  method: string;
  payload: Buffer;
  /** At the method's own fields. */
  reader: WireReader;
}

/** Text for the person, with the mark that tells the proxy's words from the target's. */
export function noticeLine(text: string): string {
  return `chaperone: ${text}\r\n`;
}

async function nextAttempt(transport: Transport): Promise<Attempt> {
  for (;;) {
    const payload = await transport.next();
    const reader = new WireReader(payload);
    const type = reader.byte();
    // Some libraries ask for the service again before every attempt.
    if (type === MSG.serviceRequest && reader.text() === 'ssh-userauth') {
      transport.send(message(MSG.serviceAccept, 'ssh-userauth'));
      continue;
    }
    if (type !== MSG.authRequest) throw new WireError(`message ${type} before authentication`);
    const [name, service, method] = [reader.bytes(), reader.text(), reader.text()];
    if (name.length > MAX_USER_NAME_BYTES) throw new WireError('the user name is too long');
    if (service !== 'ssh-connection') throw new WireError('an unknown service');
    return { userName: name.toString(), method, payload, reader };
  }
}

function banner(transport: Transport, text: string): void {
  transport.send(message(MSG.authBanner, noticeLine(printable(text)), ''));
}

async function showInteractively(transport: Transport, userName: string, text: string): Promise<void> {
  // A client in batch mode gives up at the next message, and this is all that it will print.
  banner(transport, 'This connection needs a passkey check.');
  transport.send(message(MSG.authFailure, INTERACTIVE, true));
  for (let attempt = await nextAttempt(transport); ; attempt = await nextAttempt(transport)) {
    if (attempt.userName !== userName) throw new WireError('the user name changed');
    if (attempt.method === INTERACTIVE) break;
    transport.send(message(MSG.authFailure, INTERACTIVE, false));
  }
  transport.send(message(MSG.authInfoRequest, '', text, '', 0));
  if ((await transport.next())[0] !== MSG.authInfoResponse) throw new WireError('expected an interactive response');
}

function noCertificate(): Refusal {
  return new Refusal('unauthenticated', 'certificate_missing', 'Your SSH client offered no certificate.', {
    hint: 'Run "chaperone login", then use "chaperone ssh" or the settings that "chaperone config" prints.',
  });
}

/** Reads attempts until one proves the key of a good certificate. */
async function provenCertificate(transport: Transport, door: Doorkeeper<unknown>): Promise<Omit<Applicant, 'show'>> {
  const told = new Set<string>();
  const turnAway = (refusal: Refusal, userName: string, blob?: Buffer): void => {
    if (told.has(refusal.code)) return;
    told.add(refusal.code);
    banner(transport, refusal.advice);
    door.turnedAway(refusal, userName, blob);
  };
  let lastName: string | undefined;
  // A client in batch mode just leaves when it has no key left.
  const left = (error: unknown): never => {
    if (lastName !== undefined && told.size === 0) turnAway(noCertificate(), lastName);
    throw error;
  };
  for (let count = 0; count < MAX_ATTEMPTS; count++) {
    const { userName, method, payload, reader } = await nextAttempt(transport).catch(left);
    lastName = userName;
    if (method === INTERACTIVE && told.size === 0) turnAway(noCertificate(), userName);
    const isSigned = method === 'publickey' && reader.boolean();
    if (method === 'publickey' && reader.text() === CERTIFICATE_TYPE) {
      const blob = reader.bytes();
      try {
        const certificate = door.inspect(blob);
        if (!isSigned) {
          lastName = undefined;
          transport.send(message(MSG.authKeyOk, CERTIFICATE_TYPE, blob));
          continue;
        }
        const signed = encode(transport.sessionId, { raw: payload.subarray(0, reader.offset) });
        if (verifyBlob(certificate.publicKey, signed, reader.bytes())) return { certificate, userName };
        throw new Refusal('unauthenticated', 'signature_invalid', 'The key does not belong to the certificate.');
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        turnAway(error, userName, blob);
      }
    }
    transport.send(message(MSG.authFailure, told.size === 0 ? METHODS : 'publickey', false));
  }
  return left(new WireError('too many authentication attempts'));
}

/** Fails whatever else the client tries, so that it ends with its usual "Permission denied". */
async function refuseTheRest(transport: Transport, refusal: Refusal): Promise<never> {
  banner(transport, refusal.advice);
  for (;;) {
    transport.send(message(MSG.authFailure, 'publickey', false));
    await nextAttempt(transport);
  }
}

/** The server's side of RFC 4252, for certificates alone. It rejects when the connection ends without a login. */
export async function authenticate<T>(transport: Transport, door: Doorkeeper<T>): Promise<T> {
  const { certificate, userName } = await provenCertificate(transport, door);
  const show = (text: string): Promise<void> => showInteractively(transport, userName, text);
  const admitted = await door
    .admit({ certificate, userName, show })
    .catch((error) => refuseTheRest(transport, asRefusal(error)));
  transport.send(message(MSG.authSuccess));
  return admitted;
}
