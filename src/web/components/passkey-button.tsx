import type { ComponentChildren, VNode } from 'preact';
import { useCluster } from '../cluster.js';
import { useAction } from '../hooks.js';
import { obstacle } from '../webauthn.js';
import { Button } from './button.js';
import { Problem } from './states.js';

/** Starts a passkey prompt from a click, and says why when there can be none. */
export function PasskeyButton(props: { run(): Promise<unknown>; children: ComponentChildren }): VNode {
  const blocked = obstacle(useCluster().origin);
  const action = useAction();
  return (
    <>
      <Problem problem={blocked ?? action.problem} />
      <Button
        kind="primary"
        icon="key"
        focused
        busy={action.busy}
        disabled={Boolean(blocked)}
        onClick={() => action.run(props.run)}
      >
        {props.children}
      </Button>
    </>
  );
}
