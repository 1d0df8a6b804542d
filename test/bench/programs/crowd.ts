// A program: crowd HOME SESSION COUNT. It joins COUNT observers, of whom the first reads nothing, and prints "joined".
// At the end of its input it prints the fewest bytes that any of the others got. It runs apart from the benchmark, so
// that its work does not delay the measuring.
import { once } from 'node:events';
import { userClient } from '../../../src/cli/client.js';
import { findHome } from '../../../src/cli/home.js';

const ACK_BYTES = 32 * 1024;

const [home, id, count] = process.argv.slice(2);
const api = userClient(findHome(home)!);
const join = () => api.socket(`/v1/sessions/${id}/join`, { mode: 'observer' });

async function watch() {
  const socket = await join();
  const seen = { bytes: 0, acknowledged: 0 };
  socket.on('message', (data: Buffer, binary) => {
    if (binary) seen.bytes += data.length;
    if (binary ? seen.bytes - seen.acknowledged < ACK_BYTES : !data.includes('"ping"')) return;
    seen.acknowledged = seen.bytes;
    socket.send(JSON.stringify({ type: 'ack', bytes: seen.bytes }));
  });
  socket.resume();
  return seen;
}

await join();
const watchers = [];
while (watchers.length < Number(count) - 1) {
  watchers.push(
    ...(await Promise.all(Array.from({ length: Math.min(8, Number(count) - 1 - watchers.length) }, watch))),
  );
}
const before = watchers.map(({ bytes }) => bytes);
console.log('joined');
await once(process.stdin.resume(), 'end');
console.log(Math.min(...watchers.map(({ bytes }, index) => bytes - before[index])));
process.exit(0);
