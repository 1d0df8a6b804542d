import type { VNode } from 'preact';
import type { AssertionOptions } from '../../api/schemas/passkeys.js';
import { post } from '../api.js';
import { useCluster } from '../cluster.js';
import { Button } from '../components/button.js';
import { Headline, Solo } from '../components/page.js';
import { PasskeyButton } from '../components/passkey-button.js';
import { Loading, Problem } from '../components/states.js';
import { useAction, useLoad } from '../hooks.js';
import { navigate } from '../router.js';
import { assertPasskey } from '../webauthn.js';

/** Signing in leaves the person on the page that they asked for. */
export function SsoButton({ name, display }: { name: string; display: string }): VNode {
  const action = useAction();
  async function start(): Promise<void> {
    const next = location.pathname + location.search;
    location.assign((await post<{ url: string }>('/v1/sso/start', { connector: name, next })).url);
  }
  return (
    <>
      <Problem problem={action.problem} />
      <Button busy={action.busy} onClick={() => action.run(start)}>
        Continue with {display}
      </Button>
    </>
  );
}

export function SignInPage({ purpose }: { purpose?: string }): VNode {
  const { cluster, connectors, refresh } = useCluster();
  async function signIn(): Promise<void> {
    const response = await assertPasskey(await post<AssertionOptions>('/v1/sign-in/challenge'));
    await post('/v1/sign-in', { response });
    await refresh();
  }
  return (
    <Solo>
      <Headline icon="lock" title={`Sign in to ${cluster}`}>
        {purpose ?? 'Reach your servers and databases, and watch over live sessions.'}
      </Headline>
      <PasskeyButton run={signIn}>Sign in with a passkey</PasskeyButton>
      {connectors.map((connector) => (
        <SsoButton key={connector.name} {...connector} />
      ))}
      <small class="footnote">No passkey yet, or lost it? Ask an administrator for an invitation.</small>
    </Solo>
  );
}

/** Where the identity provider sends the browser back to. */
export function SsoCallbackPage(): VNode {
  const { refresh } = useCluster();
  const { problem } = useLoad('sso', async () => {
    const { next } = await post<{ next: string }>('/v1/sso/finish', {
      url: location.origin + location.pathname + location.search,
    });
    await refresh();
    navigate(next, { replace: true });
  });
  if (!problem) {
    return (
      <Solo>
        <Loading />
      </Solo>
    );
  }
  return (
    <Solo>
      <Headline icon="alert" tone="bad" title="You are not signed in" />
      <Problem problem={problem} />
      <a class="button" href="/">
        Back to sign-in
      </a>
    </Solo>
  );
}
