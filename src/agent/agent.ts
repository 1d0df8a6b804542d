import { setTimeout as sleep } from 'node:timers/promises';
import { ALPN } from '../../proxy/protocol-names.js';
import { answerTunnel } from '../../proxy/tunnel/agent-tunnel.js';
import { systemClock as clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import { dialProxy } from '../cli/dial.js';
import { startCommandLabels } from './command-labels.js';
import type { AgentConfig } from './config.js';
import { type Enrolment, enrol, type JoinOptions } from './enrolment.js';
import { openHostUsers } from './host-users.js';
import { agentServices } from './services.js';

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 15_000;
/** A connection that lasted this long was a good one, and the next wait starts short again. */
const STABLE_MS = 10_000;

/** Exponential, with jitter, so that a fleet does not return all at once. */
function backoff(signal: AbortSignal): { wait(): Promise<void>; reset(): void } {
  let failures = 0;
  return {
    reset() {
      failures = 0;
    },
    async wait() {
      const longest = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** failures++);
      await sleep(longest * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => {});
    },
  };
}

/** A proxy that is not up yet is waited for. A token that it refuses is final. */
async function enrolPatiently(join: JoinOptions, log: Log, signal: AbortSignal): Promise<Enrolment | undefined> {
  for (const pause = backoff(signal); !signal.aborted; await pause.wait()) {
    try {
      return await enrol(join);
    } catch (error) {
      if (!(error instanceof Refusal) || (error.kind !== 'unavailable' && error.kind !== 'limit')) throw error;
      log.warn({ cause: error.advice }, 'cannot join yet');
    }
  }
  return undefined;
}

/** Keeps a tunnel to the proxy until `signal` aborts. */
export async function runAgent(config: AgentConfig, join: JoinOptions, log: Log, signal: AbortSignal): Promise<void> {
  let reportAgain = (): void => {};
  const labels = await startCommandLabels(config.commands, () => reportAgain(), { clock, log });
  const hostUsers = openHostUsers(join.folder, { clock, log });
  try {
    const enrolment = await enrolPatiently(join, log, signal);
    if (!enrolment) return;
    const services = agentServices({ config, enrolment, hostUsers, commandLabels: labels.current, clock, log });
    reportAgain = services.reportAgain;
    for (const pause = backoff(signal); !signal.aborted; await pause.wait()) {
      try {
        const { certificate: cert, key, tlsAuthorities: ca } = enrolment.current();
        const socket = await dialProxy({ proxy: join.proxy, protocol: ALPN.tunnel, ca, cert, key });
        const hangUp = (): void => void socket.destroy();
        const since = clock.now();
        signal.addEventListener('abort', hangUp);
        if (signal.aborted) hangUp();
        else await answerTunnel(socket, services.handle, clock);
        signal.removeEventListener('abort', hangUp);
        if (clock.now() - since > STABLE_MS) pause.reset();
        if (!signal.aborted) log.warn({}, 'lost the connection to the proxy');
      } catch (error) {
        log.warn({ cause: error instanceof Refusal ? error.advice : messageOf(error) }, 'cannot connect to the proxy');
      }
    }
  } finally {
    labels.stop();
    await hostUsers.stop();
  }
}
