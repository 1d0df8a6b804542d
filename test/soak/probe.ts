// Loaded into the server with --import, for the soak alone. On SIGUSR2 it collects garbage and prints what is left.
import { readdirSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  process.on('SIGUSR2', () => {
    globalThis.gc!();
    globalThis.gc!();
    const { heapUsed, external, rss } = process.memoryUsage();
    const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    console.log(
      JSON.stringify({ live: heapUsed + external, rss, timers, descriptors: readdirSync('/proc/self/fd').length }),
    );
  });
}
