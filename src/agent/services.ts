import type { Duplex } from 'node:stream';
import { formatHostPort } from '../../proxy/host-port.js';
import { type CallHandler, splice, writeLine } from '../../proxy/tunnel/calls.js';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import { AgentCredentials } from '../api/schemas/agents.js';
import { dialDirectly } from '../server/dialer.js';
import type { AgentConfig } from './config.js';
import type { Enrolment } from './enrolment.js';
import type { HostUsers } from './host-users.js';
import { DialRequest, type Report, SERVICE } from './protocol.js';

export interface ServiceParts {
  config: AgentConfig;
  enrolment: Enrolment;
  hostUsers: HostUsers;
  commandLabels(): ReadonlyMap<string, string>;
  clock: Clock;
  log: Log;
}

function reportOf({ name, labels, ssh, databases }: AgentConfig, fromCommands: ReadonlyMap<string, string>): Report {
  const labelsWith = (own: Readonly<Record<string, string>> = {}): [string, string][] => [
    ...new Map([...Object.entries(labels), ...fromCommands, ...Object.entries(own)]),
  ];
  return {
    node: ssh && { name, labels: labelsWith(), addr: formatHostPort(ssh.addr), host_keys: ssh.hostKeys },
    databases: databases.map((each) => ({ ...each, labels: labelsWith(each.labels), uri: formatHostPort(each.uri) })),
  };
}

export function agentServices(parts: ServiceParts): { handle: CallHandler; reportAgain(): void } {
  const { config, log } = parts;
  const listeners = new Set<Duplex>();
  const report = (stream: Duplex): void => writeLine(stream, reportOf(config, parts.commandLabels()));

  async function dial({ kind, name, hostUser }: DialRequest): ReturnType<CallHandler> {
    const sshd = name === config.name ? config.ssh?.addr : undefined;
    const address = kind === 'node' ? sshd : config.databases.find((each) => each.name === name)?.uri;
    if (!address)
      throw new Refusal('denied', 'not_offered', `The agent does not offer ${kind}/${name}.`, {
        hint: "Add it to the agent's configuration file.",
      });
    const wanted = kind === 'node' && config.ssh?.createHostUsers ? hostUser : undefined;
    const release = wanted && (await parts.hostUsers.acquire(wanted));
    try {
      const target = await dialDirectly({ kind, name, ...address }, parts.clock);
      target.once('close', () => release?.());
      return (stream) => splice(stream, target);
    } catch (error) {
      release?.();
      throw error;
    }
  }

  return {
    reportAgain: () => listeners.forEach(report),
    async handle(service, header) {
      switch (service) {
        case SERVICE.dial:
          return dial(DialRequest.parse(header));
        case SERVICE.report:
          return (stream) => {
            listeners.add(stream.once('close', () => listeners.delete(stream)).resume());
            report(stream);
            log.info({ agent: parts.enrolment.current().id }, 'connected');
          };
        case SERVICE.credentials:
          parts.enrolment.renew(AgentCredentials.parse(header));
          return (stream) => void stream.end().resume();
        case SERVICE.complaint:
          log.error({ cause: String(header) }, 'the proxy refused');
          return (stream) => void stream.end().resume();
        default:
          throw new Refusal('invalid', 'agent_too_old', `The agent does not know the service ${service}.`, {
            hint: 'Upgrade it.',
          });
      }
    },
  };
}
