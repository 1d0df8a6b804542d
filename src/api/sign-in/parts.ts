import type { AuditSink } from '../../../session/audit-sink.js';
import type { Clock } from '../../../session/clock.js';
import type { Accounts } from '../../identity/accounts.js';
import type { BrowserSessions } from '../../identity/browser-sessions.js';
import type { Invitations } from '../../identity/invitations.js';
import type { Keyring } from '../../identity/keyrings.js';
import type { Passkeys } from '../../identity/passkeys.js';
import type { Records } from '../../identity/records.js';
import type { Directory } from '../../resources/directory.js';
import type { Routes } from '../routes.js';
import type { Browsers } from './browser.js';

/** What the routes in this folder share. */
export interface SignInParts {
  routes: Routes;
  audit: AuditSink;
  clock: Clock;
  origin: string;
  directory: Directory;
  accounts: Accounts;
  passkeys: Passkeys;
  keyrings: Records<Keyring>;
  invitations: Invitations;
  sessions: BrowserSessions;
  browsers: Browsers;
}

/** For each step of signing in. A whole office may share one address, and arrive within the same minute. */
export const STEPS_A_MINUTE = 60;

/** The routes that strangers may call. */
export const PUBLIC_POST = { method: 'POST', auth: 'public', perMinute: STEPS_A_MINUTE } as const;
