import type { VNode } from 'preact';
import { printable } from '../../../session/printable.js';
import type { ParticipantView, SessionRow, SessionStatus } from '../../api/schemas/sessions.js';
import { Facts, Person, When } from './data.js';
import { Panel } from './page.js';
import { Badge, Notice } from './states.js';

export function StateBadge({ state }: { state: SessionStatus['state'] }): VNode {
  if (state === 'running') return <Badge tone="good">Running</Badge>;
  return <Badge tone="warn">{state === 'pending' ? 'Waiting' : 'Paused'}</Badge>;
}

export function sessionTitle({ user, target }: SessionRow): string {
  return `${user} on ${target}`;
}

export function Needs({ status }: { status: SessionStatus }): VNode | null {
  if (status.needs.length === 0) return null;
  return (
    <Notice tone="warn">
      <strong>{status.state === 'paused' ? 'Required to resume' : 'Required to start'}</strong>
      {status.needs.map((need) => (
        <p key={need}>{need}</p>
      ))}
    </Notice>
  );
}

function Standing({ participant }: { participant: ParticipantView }): VNode | null {
  if (participant.unverified) return <Badge tone="warn">Unverified</Badge>;
  return participant.counts ? <Badge tone="good">Counts</Badge> : null;
}

export function Participants({ owner, status }: { owner: string; status: SessionStatus }): VNode {
  const unlisted = status.participantCount - status.participants.length;
  return (
    <Panel title="Participants">
      <ul class="entries">
        <li>
          <Person name={owner}>owner</Person>
        </li>
        {status.participants.map((participant, place) => (
          <li key={`${place}:${participant.user}`}>
            <Person name={participant.user}>{participant.mode}</Person>
            <Standing participant={participant} />
          </li>
        ))}
        {unlisted > 0 && <li class="muted">and {unlisted} more</li>}
      </ul>
    </Panel>
  );
}

export function SessionDetails({
  session,
  settings = [],
}: {
  session: SessionRow;
  settings?: [string, string][];
}): VNode {
  const lines = settings.map(([name, value]) => printable(`${name}=${value}`));
  return (
    <Panel title="Details">
      <Facts
        facts={{
          [session.kind === 'ssh' ? 'Login' : 'Account']: printable(`${session.login}@${session.target}`),
          Database: session.database && printable(session.database),
          Reason: session.reason && printable(session.reason),
          Command: session.command && <code>{printable(session.command)}</code>,
          [session.kind === 'ssh' ? 'Environment' : 'Options']: lines.length > 0 && <pre>{lines.join('\n')}</pre>,
          Invited: session.invited.map(printable).join(', '),
          Opened: <When time={session.created} />,
        }}
      />
    </Panel>
  );
}
