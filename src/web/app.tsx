import type { VNode } from 'preact';
import { useEffect, useErrorBoundary } from 'preact/hooks';
import type { Me, Welcome } from '../api/schemas/sign-in.js';
import { get, problemOf, signedOut } from './api.js';
import { ClusterContext } from './cluster.js';
import { Failure, Loading } from './components/states.js';
import { type Load, useLoad } from './hooks.js';
import { Pages } from './pages.js';

/** Notices a sign-in that has run out, a change of roles, and a request that has ended. */
const REFRESH_MS = 30_000;

const otherTabs = new BroadcastChannel('chaperone');

/** `before` is who was signed in. A proxy that cannot check the cookie just now must not close their terminal. */
async function loadWelcome(before: Me | undefined): Promise<Welcome> {
  const welcome = await get<Welcome>('/v1/welcome');
  if (welcome.me || !before) return welcome;
  try {
    return { ...welcome, me: await get<Me>('/v1/me') };
  } catch (error) {
    if (problemOf(error).kind === 'unavailable') throw error;
    return welcome;
  }
}

export function App(): VNode {
  const load: Load<Welcome> = useLoad('welcome', () => loadWelcome(load.value?.me), REFRESH_MS);
  const { value, problem, reload } = load;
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
