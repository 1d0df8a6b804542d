import type { VNode } from 'preact';
import { printable } from '../../../session/printable.js';
import type { AssertionOptions } from '../../api/schemas/passkeys.js';
import type { PendingMfa } from '../../api/schemas/sign-in.js';
import { get, post, route } from '../api.js';
import { useAction, useLoad } from '../hooks.js';
import { assertPasskey } from '../webauthn.js';
import { Button } from './button.js';
import { Facts } from './data.js';
import { PasskeyButton } from './passkey-button.js';
import { Loaded, Notice, Problem } from './states.js';

export type Answer = 'approved' | 'declined';

/** Someone who sends a person their own link is usually somewhere else. */
export function ElsewhereWarning({ from }: { from: { client_ip: string; browser_ip: string } }): VNode | null {
  const local = (ip: string): string => (ip === '::1' ? '127.0.0.1' : ip);
  if (local(from.client_ip) === local(from.browser_ip)) return null;
  return (
    <Notice tone="warn">
      <strong>This comes from another address than your browser's ({from.browser_ip}).</strong> Go on only if you
      started it yourself, just now.
    </Notice>
  );
}

export function MfaApproval({ id, onAnswer }: { id: string; onAnswer(answer: Answer): void }): VNode {
  const path = route`/v1/mfa/${id}`;
  const pending = useLoad(path, () => get<PendingMfa>(path));
  const declining = useAction();
  async function approve(): Promise<void> {
    const response = await assertPasskey(await post<AssertionOptions>(`${path}/challenge`));
    await post(`${path}/approve`, { response });
    onAnswer('approved');
  }
  async function decline(): Promise<void> {
    await post(`${path}/decline`);
    onAnswer('declined');
  }
  return (
    <Loaded load={pending}>
      {(mfa) => (
        <div class="stack">
          <Facts facts={{ Access: printable(mfa.description), User: mfa.user, From: mfa.client_ip }} />
          <ElsewhereWarning from={mfa} />
          <PasskeyButton run={approve}>Approve with a passkey</PasskeyButton>
          <Problem problem={declining.problem} />
          <Button busy={declining.busy} onClick={() => declining.run(decline)}>
            Decline
          </Button>
        </div>
      )}
    </Loaded>
  );
}
