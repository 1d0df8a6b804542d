/** Aborts at the first SIGINT, SIGTERM or SIGHUP. `again` is called for each later one. */
export function stopSignal(again: (signal: NodeJS.Signals) => void = () => {}): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(name, () => (controller.signal.aborted ? again(name) : controller.abort(name)));
  }
  return controller.signal;
}
