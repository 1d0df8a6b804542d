import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import type { Refusal } from '../../session/refusal.js';
import { problemOf } from './api.js';
import { followedLink } from './router.js';

export interface Load<T> {
  /** The last good answer. It stays when a later refresh fails. */
  value: T | undefined;
  problem: Refusal | undefined;
  reload(): Promise<void>;
}

/** Loads anew when `key` changes, and every `refreshMs` while the tab is visible. Late answers are dropped. */
export function useLoad<T>(key: string, load: () => Promise<T>, refreshMs?: number): Load<T> {
  const [state, setState] = useState<{ key: string; value?: T | undefined; problem?: Refusal }>({ key });
  const latest = useRef({ load, turn: 0, busy: false });
  latest.current.load = load;

  const reload = useCallback(async () => {
    const turn = ++latest.current.turn;
    latest.current.busy = true;
    const outcome = await latest.current.load().then(
      (value) => ({ value }),
      (error: unknown) => ({ problem: problemOf(error) }),
    );
    if (turn !== latest.current.turn) return;
    latest.current.busy = false;
    setState((before) => ({ key, value: before.key === key ? before.value : undefined, ...outcome }));
  }, [key]);

  useEffect(() => {
    void reload();
    if (refreshMs === undefined) return undefined;
    const refresh = (): void => {
      if (!document.hidden && !latest.current.busy) void reload();
    };
    const timer = setInterval(refresh, refreshMs);
    document.addEventListener('visibilitychange', refresh);
    return () => {
      clearInterval(timer);
      document.removeEventListener('visibilitychange', refresh);
    };
  }, [reload, refreshMs]);

  const current = state.key === key;
  return { value: current ? state.value : undefined, problem: current ? state.problem : undefined, reload };
}

export interface Action {
  busy: boolean;
  problem: Refusal | undefined;
  run(work: () => Promise<unknown>): void;
}

/** Something that a click starts. A second click while it runs does nothing. */
export function useAction(): Action {
  const [state, setState] = useState<{ busy: boolean; problem?: Refusal }>({ busy: false });
  const running = useRef(false);
  async function run(work: () => Promise<unknown>): Promise<void> {
    if (running.current) return;
    running.current = true;
    setState({ busy: true });
    try {
      await work();
      setState({ busy: false });
    } catch (error) {
      setState({ busy: false, problem: problemOf(error) });
    }
    running.current = false;
  }
  return { busy: state.busy, problem: state.problem, run: (work) => void run(work) };
}

export function useNow(everyMs: number): number {
  const [, tick] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => tick((count) => count + 1), everyMs);
    return () => clearInterval(timer);
  }, [everyMs]);
  return Date.now();
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Chaperone`;
  }, [title]);
}

/** While `active`, closing the tab or following a link asks first, because it would end or pause a session. */
export function useLeaveWarning(active: boolean): void {
  useEffect(() => {
    if (!active) return undefined;
    const unload = (event: Event): void => event.preventDefault();
    const follow = (event: MouseEvent): void => {
      if (followedLink(event) && !confirm('Leave this session?')) event.preventDefault();
    };
    addEventListener('beforeunload', unload);
    addEventListener('click', follow, true);
    return () => {
      removeEventListener('beforeunload', unload);
      removeEventListener('click', follow, true);
    };
  }, [active]);
}
