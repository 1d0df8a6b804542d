import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { CreatedRequest, NewRequest, Requestable, RequestableResource } from '../../api/schemas/requests.js';
import { get, post, route } from '../api.js';
import { Button } from '../components/button.js';
import { Field, Form, Tabs } from '../components/form.js';
import { Page, Panel } from '../components/page.js';
import { Empty, Loaded, Notice, Problem } from '../components/states.js';
import { listFrom } from '../format.js';
import { useAction, useLoad } from '../hooks.js';
import { navigate } from '../router.js';

/** More than this are found by searching, not by scrolling. */
const MOST_CHOICES_SHOWN = 100;

const KINDS = [
  ['roles', 'Roles'],
  ['resources', 'Servers and databases'],
] as const;

interface Selection {
  chosen: string[];
  onChange(chosen: string[]): void;
}

function Choices(props: Selection & { legend: string; choices: { id: string; detail: ComponentChildren }[] }): VNode {
  const { chosen, onChange } = props;
  const toggle = (id: string): void =>
    onChange(chosen.includes(id) ? chosen.filter((other) => other !== id) : [...chosen, id]);
  return (
    <fieldset class="field">
      <legend>{props.legend}</legend>
      <div class="choices">
        {props.choices.map(({ id, detail }) => (
          <label key={id}>
            <input type="checkbox" checked={chosen.includes(id)} onChange={() => toggle(id)} />
            <span>
              {id}
              <small>{detail}</small>
            </span>
          </label>
        ))}
      </div>
    </fieldset>
  );
}

function ResourceChoices(selection: Selection): VNode {
  const [search, setSearch] = useState('');
  const load = useLoad(search, () => get<RequestableResource[]>('/v1/requestable/resources', { search }));
  return (
    <>
      <Field label="Search" placeholder="A name or a label" value={search} onChange={setSearch} />
      <Loaded load={load}>
        {(found) => {
          const shown = found.slice(0, MOST_CHOICES_SHOWN).map(({ id, labels }) => ({
            id,
            detail: Object.entries(labels)
              .map((pair) => pair.join(': '))
              .join(', '),
          }));
          const hidden = selection.chosen.filter((id) => !shown.some((choice) => choice.id === id));
          const choices = [...hidden.map((id) => ({ id, detail: '' })), ...shown];
          return <Choices legend={`${found.length.toLocaleString()} found`} choices={choices} {...selection} />;
        }}
      </Loaded>
    </>
  );
}

function RequestForm({ offer }: { offer: Requestable }): VNode {
  const [kind, setKind] = useState<'roles' | 'resources'>(offer.roles.length > 0 ? 'roles' : 'resources');
  const [chosen, setChosen] = useState<string[]>([]);
  const [typed, setTyped] = useState({ reason: '', lasts: '', starts: '', reviewers: '' });
  const [warned, setWarned] = useState<{ about: string; warnings: string[] }>();
  const action = useAction();
  const field = (name: keyof typeof typed) => ({
    value: typed[name],
    onChange: (value: string) => setTyped({ ...typed, [name]: value }),
  });

  const request: NewRequest = {
    [kind]: chosen,
    reason: typed.reason,
    reviewers: listFrom(typed.reviewers),
    maxDuration: typed.lasts.trim() || undefined,
    assumeStartTime: new Date(typed.starts).toJSON() ?? undefined,
  };
  const about = JSON.stringify(request);
  const warnings = warned?.about === about ? warned.warnings : [];
  const needsReason =
    offer.strategy === 'reason' || offer.roles.some((role) => role.reasonRequired && chosen.includes(role.name));

  async function submit(): Promise<void> {
    if (warnings.length === 0) {
      const trial = await post<CreatedRequest>('/v1/requests', { ...request, dryRun: true });
      if (trial.warnings.length > 0) return setWarned({ about, warnings: trial.warnings });
    }
    navigate(route`/requests/${(await post<CreatedRequest>('/v1/requests', request)).id}`, { replace: true });
  }
  function switchTo(next: typeof kind): void {
    setKind(next);
    setChosen([]);
  }

  const roles = offer.roles.map(({ name, description }) => ({ id: name, detail: description }));
  return (
    <Form onSubmit={() => action.run(submit)}>
      {offer.resources && offer.roles.length > 0 && (
        <Tabs label="What to ask for" tabs={KINDS} chosen={kind} onChoose={switchTo} />
      )}
      {kind === 'roles' ? (
        <Choices legend="Roles" choices={roles} chosen={chosen} onChange={setChosen} />
      ) : (
        <ResourceChoices chosen={chosen} onChange={setChosen} />
      )}
      <Field
        label="Reason"
        type="lines"
        required={needsReason}
        help={offer.prompt ?? (needsReason ? 'Required.' : 'Reviewers read this.')}
        {...field('reason')}
      />
      <div class="fields">
        <Field label="For at most" placeholder="2h" help="Empty: as long as your roles allow." {...field('lasts')} />
        <Field label="Starting" type="datetime-local" help="Empty: once it is approved." {...field('starts')} />
        <Field label="Suggested reviewers" help="User names, separated by commas." {...field('reviewers')} />
      </div>
      {warnings.map((warning) => (
        <Notice key={warning} tone="warn">
          {warning}
        </Notice>
      ))}
      <Problem problem={action.problem} />
      <div class="row end">
        <Button kind="primary" busy={action.busy} disabled={chosen.length === 0}>
          {warnings.length > 0 ? 'Send it anyway' : 'Send the request'}
        </Button>
      </div>
    </Form>
  );
}

export function NewRequestPage(): VNode {
  const load = useLoad('requestable', () => get<Requestable>('/v1/requestable'));
  return (
    <Page title="New request" back={['/requests', 'Access requests']}>
      <Loaded load={load}>
        {(offer) =>
          offer.roles.length > 0 || offer.resources ? (
            <Panel title="What do you need?">
              <RequestForm offer={offer} />
            </Panel>
          ) : (
            <Empty icon="lock" title="There is nothing for you to request">
              <p>None of your roles names a role that you may ask for and do not already hold.</p>
            </Empty>
          )
        }
      </Loaded>
    </Page>
  );
}
