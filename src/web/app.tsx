import type { VNode } from 'preact';
import { useEffect, useErrorBoundary } from 'preact/hooks';
import type { Welcome } from '../api/schemas/sign-in.js';
import { get, problemOf, signedOut } from './api.js';
import { ClusterContext } from './cluster.js';
import { Failure, Loading } from './components/states.js';
import { useLoad } from './hooks.js';
import { Pages } from './pages.js';

/** Notices a sign-in that has run out, a change of roles, and a request that has ended. */
const REFRESH_MS = 30_000;

const otherTabs = new BroadcastChannel('chaperone');

export function App(): VNode {
  const { value, problem, reload } = useLoad('welcome', () => get<Welcome>('/v1/welcome'), REFRESH_MS);
  const [crash] = useErrorBoundary();
  useEffect(() => {
    signedOut.addEventListener('change', reload);
    otherTabs.addEventListener('message', reload);
  }, [reload]);

  if (crash || !value) {
    const failure = crash ? problemOf(crash) : problem;
    return (
      <main class="solo">
        <div class="card">{failure ? <Failure problem={failure} retry={() => location.reload()} /> : <Loading />}</div>
      </main>
    );
  }
  async function refresh(): Promise<void> {
    otherTabs.postMessage('changed');
    await reload();
  }
  return (
    <ClusterContext.Provider value={{ ...value, refresh }}>
      <Pages />
    </ClusterContext.Provider>
  );
}
