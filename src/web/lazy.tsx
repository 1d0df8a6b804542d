import type { FunctionComponent, VNode } from 'preact';
import { Loaded } from './components/states.js';
import { useLoad } from './hooks.js';

/** A page whose code is fetched when it is first shown. The terminal and the player are most of the app's weight. */
export function lazy<P extends object>(load: () => Promise<FunctionComponent<P>>): FunctionComponent<P> {
  return function Lazy(props: P): VNode {
    const code = useLoad('code', load);
    if (code.value) return <code.value {...props} />;
    return (
      <div class="page">
        <Loaded load={{ ...code, reload: async () => location.reload() }}>{() => null}</Loaded>
      </div>
    );
  };
}
