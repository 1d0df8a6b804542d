import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { RegistrationOptions } from '../../api/schemas/passkeys.js';
import type { Invitation } from '../../api/schemas/sign-in.js';
import { post } from '../api.js';
import { useCluster } from '../cluster.js';
import { Headline, Solo } from '../components/page.js';
import { PasskeyButton, PasskeyName } from '../components/passkey-button.js';
import { Loaded } from '../components/states.js';
import { relative } from '../format.js';
import { useLoad } from '../hooks.js';
import { navigate } from '../router.js';
import { createPasskey } from '../webauthn.js';

/** The token is in the link's fragment, which browsers send to no server and so to no access log. */
export function InvitationPage({ token }: { token: string }): VNode {
  const { cluster, refresh } = useCluster();
  const invitation = useLoad(token, () => post<Invitation>('/v1/invitation', { token }));
  const [name, setName] = useState('');
  async function register(): Promise<void> {
    const response = await createPasskey(await post<RegistrationOptions>('/v1/invitation/challenge', { token }));
    await post('/v1/invitation/accept', { token, response, name: name.trim() || undefined });
    await refresh();
    navigate('/', { replace: true });
  }
  return (
    <Solo>
      <Loaded load={invitation}>
        {({ user, expires }) => (
          <>
            <Headline icon="key" title={`Welcome, ${user}`}>
              Create a passkey to sign in to {cluster}. It can live on this device, your phone or a security key.
            </Headline>
            <PasskeyButton run={register} field={<PasskeyName value={name} onChange={setName} />}>
              Create a passkey
            </PasskeyButton>
            <small class="footnote">
              This link works once, and expires {relative(Date.parse(expires), Date.now())}.
            </small>
          </>
        )}
      </Loaded>
    </Solo>
  );
}
