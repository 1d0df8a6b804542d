import type { ComponentChildren, VNode } from 'preact';
import { useCluster } from '../cluster.js';
import { useAction } from '../hooks.js';
import { obstacle } from '../webauthn.js';
import { Button } from './button.js';
import { Field, Form } from './form.js';
import { Problem } from './states.js';

export function PasskeyName(props: { value: string; onChange(value: string): void }): VNode {
  return <Field label="Name for the new passkey" placeholder="Work laptop" maxLength={64} {...props} />;
}

/** Starts a passkey prompt from a click, or from Enter in `field`, and says why when there can be none. */
export function PasskeyButton(props: { run(): Promise<unknown>; field?: VNode; children: ComponentChildren }): VNode {
  const blocked = obstacle(useCluster().origin);
  const action = useAction();
  return (
    <Form onSubmit={() => action.run(props.run)}>
      {props.field}
      <Problem problem={blocked ?? action.problem} />
      <Button kind="primary" icon="key" focused busy={action.busy} disabled={Boolean(blocked)}>
        {props.children}
      </Button>
    </Form>
  );
}
