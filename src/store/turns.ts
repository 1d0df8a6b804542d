/** Runs pieces of work one at a time for each name, in arrival order. */
export type Turns = <T>(name: string, work: () => Promise<T>) => Promise<T>;

export function createTurns(): Turns {
  const lastInLine = new Map<string, Promise<unknown>>();
  return (name, work) => {
    const result = (lastInLine.get(name) ?? Promise.resolve()).then(work);
    const leave = (): void => {
      if (lastInLine.get(name) === done) lastInLine.delete(name);
    };
    const done = result.then(leave, leave);
    lastInLine.set(name, done);
    return result;
  };
}

/**
 * Lets many callers share runs of `work`. Each gets a run that began after its call, and no two runs overlap.
 */
export function coalesced(work: () => Promise<void>): () => Promise<void> {
  let running: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  return () => {
    if (next) return next;
    next = running.then(() => {
      next = undefined;
      return work();
    });
    running = next.catch(() => {});
    return next;
  };
}
