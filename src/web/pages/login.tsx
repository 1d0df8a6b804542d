import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { PendingLogin } from '../../api/schemas/sign-in.js';
import { get, post, route } from '../api.js';
import { useCluster } from '../cluster.js';
import { Button } from '../components/button.js';
import { Facts, When } from '../components/data.js';
import { ElsewhereWarning } from '../components/mfa-approval.js';
import { Headline, Solo } from '../components/page.js';
import { Loaded, Problem } from '../components/states.js';
import { useAction, useLoad } from '../hooks.js';
import { SignInPage } from './sign-in.js';

/** Confirms `chaperone login`. */
export function LoginPage({ id }: { id: string }): VNode {
  const { me, refresh } = useCluster();
  const path = route`/v1/logins/${id}`;
  const pending = useLoad(path, () => get<PendingLogin>(path));
  const action = useAction();
  const [answer, setAnswer] = useState<'confirm' | 'decline'>();

  function reply(verb: 'confirm' | 'decline', code: string): void {
    action.run(async () => {
      // If the sign-in has meanwhile become too old, the refresh brings the sign-in page back.
      await post(`${path}/${verb}`, { code }).finally(refresh);
      setAnswer(verb);
    });
  }

  if (answer) {
    return (
      <Solo>
        {answer === 'confirm' ? (
          <Headline icon="check" tone="good" title="You are logged in">
            Go back to your terminal. You can close this page.
          </Headline>
        ) : (
          <Headline icon="close" tone="bad" title="Login declined">
            That terminal got no certificate.
          </Headline>
        )}
      </Solo>
    );
  }
  if (pending.value && !me?.recent) return <SignInPage purpose="Prove who you are, to log in from your terminal." />;
  return (
    <Solo>
      <Loaded load={pending}>
        {(login) => (
          <>
            <Headline icon="terminal" title="Is this your terminal?">
              Confirm only if you ran <code>chaperone login</code> yourself, and it shows this code.
            </Headline>
            <p class="login-code">{login.code}</p>
            <Facts facts={{ User: me?.user, From: login.client_ip, Started: <When time={login.started} /> }} />
            <ElsewhereWarning from={login} />
            <Problem problem={action.problem} />
            <Button kind="primary" busy={action.busy} onClick={() => reply('confirm', login.code)}>
              Confirm the code
            </Button>
            <Button onClick={() => reply('decline', login.code)}>Decline</Button>
          </>
        )}
      </Loaded>
    </Solo>
  );
}
