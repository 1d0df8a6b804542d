import type { ComponentChildren, VNode } from 'preact';
import { useCluster } from '../cluster.js';
import { useAction } from '../hooks.js';
import { obstacle } from '../webauthn.js';
import { Button } from './button.js';
import { Form } from './form.js';
import { Problem } from './states.js';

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
