import { Fragment, type VNode } from 'preact';
import { SSO_CALLBACK_PATHS } from '../api/schemas/sso.js';
import { useCluster } from './cluster.js';
import { Page } from './components/page.js';
import { Shell } from './components/shell.js';
import { Empty } from './components/states.js';
import { lazy } from './lazy.js';
import { AccountPage } from './pages/account.js';
import { AuditPage } from './pages/audit.js';
import { InvitationPage } from './pages/invitation.js';
import { LoginPage } from './pages/login.js';
import { MfaPage } from './pages/mfa.js';
import { NewRequestPage } from './pages/new-request.js';
import { PresencePage } from './pages/presence.js';
import { RecordingsPage } from './pages/recordings.js';
import { RequestPage } from './pages/request.js';
import { RequestAtSignIn } from './pages/request-at-sign-in.js';
import { RequestsPage } from './pages/requests.js';
import { SessionsPage } from './pages/sessions.js';
import { SignInPage, SsoCallbackPage } from './pages/sign-in.js';
import { DatabasesPage, ServersPage } from './pages/targets.js';
import { match, useLocation } from './router.js';

const SessionPage = lazy(async () => (await import('./pages/session.js')).SessionPage);
const RecordingPage = lazy(async () => (await import('./pages/recording.js')).RecordingPage);
const TerminalPage = lazy(async () => (await import('./pages/terminal.js')).TerminalPage);

/** A pattern, and the page for the values of its `*` segments. */
type Table = Readonly<Record<string, (...values: string[]) => VNode>>;

const FOR_ANYONE: Table = {
  '/invite': () => <InvitationPage token={location.hash.slice(1)} />,
  '/login/*': (id) => <LoginPage id={id} />,
  '/mfa/*': (id) => <MfaPage id={id} />,
  '/presence/*': (id) => <PresencePage id={id} />,
  ...Object.fromEntries(SSO_CALLBACK_PATHS.map((path) => [path, () => <SsoCallbackPage />])),
};

const SIGNED_IN: Table = {
  '/servers': () => <ServersPage />,
  '/databases': () => <DatabasesPage />,
  '/servers/*/*': (node, login) => <TerminalPage node={node} login={login} />,
  '/sessions': () => <SessionsPage />,
  '/sessions/*': (id) => <SessionPage id={id} />,
  '/requests': () => <RequestsPage />,
  '/requests/new': () => <NewRequestPage />,
  '/requests/*': (id) => <RequestPage id={id} />,
  '/recordings': () => <RecordingsPage />,
  '/recordings/*': (id) => <RecordingPage id={id} />,
  '/audit': () => <AuditPage />,
  '/account': () => <AccountPage />,
};

function pageIn(table: Table, path: string): VNode | undefined {
  for (const [pattern, page] of Object.entries(table)) {
    const values = match(pattern, path);
    if (values) return <Fragment key={path}>{page(...values)}</Fragment>;
  }
  return undefined;
}

function NotFound(): VNode {
  return (
    <Page title="Not found">
      <Empty icon="search" title="There is no page at this address">
        <p>Check that the link was copied whole.</p>
      </Empty>
    </Page>
  );
}

export function Pages(): VNode {
  const { me } = useCluster();
  const { pathname } = useLocation();
  const path = pathname === '/' ? '/servers' : pathname;
  const open = pageIn(FOR_ANYONE, path);
  if (open) return open;
  if (!me) return <SignInPage />;
  return (
    <RequestAtSignIn key={me.user}>
      <Shell path={path}>{pageIn(SIGNED_IN, path) ?? <NotFound />}</Shell>
    </RequestAtSignIn>
  );
}
