import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type Answer, MfaApproval } from '../components/mfa-approval.js';
import { Headline, Solo } from '../components/page.js';

export function MfaPage({ id }: { id: string }): VNode {
  const [answer, setAnswer] = useState<Answer>();
  return (
    <Solo>
      {answer === 'approved' && (
        <Headline icon="check" tone="good" title="Approved">
          Go back to your terminal. You can close this page.
        </Headline>
      )}
      {answer === 'declined' && (
        <Headline icon="close" tone="bad" title="Declined">
          The connection was refused. If it was not yours, tell an administrator: someone has your certificate.
        </Headline>
      )}
      {!answer && (
        <>
          <Headline icon="lock" title="Approve this connection" />
          <MfaApproval id={id} onAnswer={setAnswer} />
        </>
      )}
    </Solo>
  );
}
