import { startAuthentication, startRegistration } from '@simplewebauthn/browser';
import { messageOf, Refusal } from '../../session/refusal.js';
import type { Assertion, AssertionOptions, Attestation, RegistrationOptions } from '../api/schemas/passkeys.js';

function cannot(code: string, message: string, hint: string): Refusal {
  return new Refusal('invalid', code, message, { hint });
}

const isAddress = (host: string): boolean => /^[\d.]+$|^\[/.test(host);

/** Why no passkey can work on this page, when that is known before trying. `origin` is the cluster's own. */
export function obstacle(origin: string): Refusal | undefined {
  const named = !isAddress(new URL(origin).hostname);
  if (isAddress(location.hostname)) {
    const hint = named ? `Open ${origin} instead.` : 'An administrator must set public_addr to a host name.';
    return cannot('ip_address', 'Browsers do not allow passkeys on an IP address.', hint);
  }
  if (named && location.origin !== origin) {
    return cannot('wrong_origin', 'Passkeys for this cluster do not work at this address.', `Open ${origin} instead.`);
  }
  if (!isSecureContext) return cannot('insecure_page', 'Browsers allow passkeys only over HTTPS.', `Open ${origin}.`);
  if (!('PublicKeyCredential' in window)) {
    return cannot('unsupported', 'This browser has no passkeys.', 'Use a current Chrome, Edge, Firefox or Safari.');
  }
  return undefined;
}

/** Browsers report nearly everything as NotAllowedError, so the cause has to be read from the text and the page. */
function explain(error: unknown, hadFocus: boolean): Refusal {
  const name = error instanceof Error ? error.name : '';
  const text = messageOf(error);
  if (/certificate/i.test(text)) {
    return cannot(
      'untrusted_certificate',
      "The browser does not trust this site's certificate, and so refuses passkeys.",
      'Add the authority from "chaperone auth export --type tls" to the browser, or give the proxy a public certificate.',
    );
  }
  if (!hadFocus || /focus/i.test(text)) {
    return cannot(
      'no_focus',
      'The browser refuses passkeys in a tab without focus.',
      'Click this page, then try again.',
    );
  }
  if (name === 'InvalidStateError') {
    return cannot('passkey_exists', 'That device already holds a passkey for this account.', 'Use another one.');
  }
  if (name === 'SecurityError') {
    return cannot(
      'wrong_origin',
      'The browser refuses passkeys at this address.',
      "It must be the proxy's public_addr, by host name, with a certificate that the browser trusts.",
    );
  }
  if (name === 'NotAllowedError' || name === 'AbortError') {
    return cannot(
      'passkey_cancelled',
      'The passkey prompt was closed, ran out of time, or found no passkey for this site.',
      "Try again. If no prompt appears, check that the browser trusts this site's certificate.",
    );
  }
  return cannot('passkey_failed', `The passkey could not be used: ${text}`, 'Try again, or use another passkey.');
}

async function ceremony<T>(run: () => Promise<T>): Promise<T> {
  const hadFocus = document.hasFocus();
  try {
    return await run();
  } catch (error) {
    throw explain(error, hadFocus);
  }
}

export function assertPasskey(optionsJSON: AssertionOptions): Promise<Assertion> {
  return ceremony(() => startAuthentication({ optionsJSON }));
}

export function createPasskey(optionsJSON: RegistrationOptions): Promise<Attestation> {
  return ceremony(() => startRegistration({ optionsJSON }));
}
