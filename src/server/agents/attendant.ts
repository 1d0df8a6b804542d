import type { KeyObject } from 'node:crypto';
import type { AgentTunnel } from '../../../proxy/tunnel/agent-tunnel.js';
import { readLine } from '../../../proxy/tunnel/calls.js';
import { asRefusal } from '../../../session/refusal.js';
import { MAX_REPORT_BYTES, Report, SERVICE } from '../../agent/protocol.js';
import { HOUR, SECOND } from '../../resources/duration.js';
import type { Core } from '../core.js';
import { agentCredentials } from './certificates.js';
import { type Agent, applyReport } from './offers.js';

/** Also the most often that one agent can make us write. */
const UPKEEP_MS = SECOND;
/** Renews the certificate and the resources of an agent that stays connected, and restores any that were removed. */
const REFRESH_MS = HOUR;
const RETRY_REFUSED_MS = 10 * SECOND;

export async function complain(tunnel: AgentTunnel, error: unknown): Promise<void> {
  (await tunnel.call(SERVICE.complaint, asRefusal(error).advice.slice(0, 4000))).destroy();
}

/** Keeps one connected agent's credentials and resources current, until its tunnel closes. */
export async function attend(core: Core, agent: Agent, key: KeyObject, tunnel: AgentTunnel): Promise<void> {
  const { clock, log, authorities } = core;
  let report: Report | undefined;
  let applied: { report: Report; until: number } | undefined;
  let renewed: { under: string; until: number } | undefined;
  let complaints = '';
  let busy = false;

  async function renewCredentials(): Promise<void> {
    const under = authorities.tls('instance').signer.cert + authorities.tls('tls').bundle;
    if (renewed?.under === under && renewed.until > clock.now()) return;
    (await tunnel.call(SERVICE.credentials, await agentCredentials(core, agent.id, key))).destroy();
    renewed = { under, until: clock.now() + REFRESH_MS };
  }

  async function applyLatest(latest: Report): Promise<void> {
    if (applied?.report === latest && applied.until > clock.now()) return;
    const refused = await applyReport(core, agent, latest);
    applied = { report: latest, until: clock.now() + (refused.length > 0 ? RETRY_REFUSED_MS : REFRESH_MS) };
    const said = refused.map(({ message }) => message).join();
    if (said === complaints) return;
    complaints = said;
    for (const refusal of refused) {
      log.warn({ agent: agent.id, cause: refusal.message }, 'refused what an agent offers');
      await complain(tunnel, refusal);
    }
  }

  async function upkeep(): Promise<void> {
    if (busy) return;
    busy = true;
    try {
      await renewCredentials();
      if (report) await applyLatest(report);
    } catch (err) {
      log.debug({ err, agent: agent.id }, "an agent's upkeep will be tried again");
    } finally {
      busy = false;
    }
  }

  const reports = await tunnel.call(SERVICE.report, undefined);
  const stop = clock.every(UPKEEP_MS, () => void upkeep());
  try {
    for (;;) {
      report = Report.parse(await readLine(reports, MAX_REPORT_BYTES));
      if (!applied) void upkeep();
    }
  } finally {
    stop();
  }
}
