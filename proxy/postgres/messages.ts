import { Refusal, type RefusalDetails, type RefusalKind } from '../../session/refusal.js';

/** The type bytes of what a client sends. */
export const CLIENT = {
  bind: 0x42,
  close: 0x43,
  describe: 0x44,
  execute: 0x45,
  functionCall: 0x46,
  flush: 0x48,
  parse: 0x50,
  query: 0x51,
  sync: 0x53,
  terminate: 0x58,
  copyDone: 0x63,
  copyData: 0x64,
  copyFail: 0x66,
  password: 0x70,
} as const;

/** The type bytes of what a server sends. */
export const SERVER = {
  parseComplete: 0x31,
  bindComplete: 0x32,
  closeComplete: 0x33,
  commandComplete: 0x43,
  dataRow: 0x44,
  error: 0x45,
  copyIn: 0x47,
  copyOut: 0x48,
  emptyQuery: 0x49,
  keyData: 0x4b,
  notice: 0x4e,
  authentication: 0x52,
  rowDescription: 0x54,
  ready: 0x5a,
  noData: 0x6e,
  portalSuspended: 0x73,
  negotiateVersion: 0x76,
} as const;

/** A type byte and a length word. The length counts itself. */
export const HEADER_BYTES = 5;

/** Postgres cuts longer names with only a notice, so two of them could mean one thing. */
export const MAX_NAME_BYTES = 63;

const SQL_STATES: Readonly<Record<RefusalKind, string>> = {
  invalid: '08P01',
  unauthenticated: '28000',
  denied: '28000',
  not_found: '28000',
  conflict: '55006',
  limit: '53300',
  unavailable: '08006',
};

/** A refusal with a SQLSTATE more exact than its kind gives. */
export class PostgresRefusal extends Refusal {
  constructor(
    readonly sqlState: string,
    kind: RefusalKind,
    code: string,
    message: string,
    details?: RefusalDetails,
  ) {
    super(kind, code, message, details);
  }
}

export function protocolViolation(what: string): Refusal {
  return new Refusal('invalid', 'protocol_violation', `The Postgres protocol was broken: ${what}.`, {
    hint: 'Check that the program speaks version 3 of the protocol.',
  });
}

export function int32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32BE(value);
  return bytes;
}

export function message(type: number, ...parts: Buffer[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 4);
  return Buffer.concat([Buffer.of(type), int32(length), ...parts]);
}

export const AUTHENTICATION_OK = message(SERVER.authentication, int32(0));

function report(type: number, severity: string, fields: Record<string, string>): Buffer {
  const all = Object.entries({ S: severity, V: severity, ...fields });
  return message(type, Buffer.from(`${all.map(([id, text]) => `${id}${text.replaceAll('\0', '')}\0`).join('')}\0`));
}

export function noticeMessage(text: string): Buffer {
  return report(SERVER.notice, 'NOTICE', { C: '00000', M: text });
}

/** `sqlState` is for a refusal that has none of its own. */
export function fatalMessage(refusal: Refusal, sqlState = SQL_STATES[refusal.kind]): Buffer {
  return report(SERVER.error, 'FATAL', {
    C: refusal instanceof PostgresRefusal ? refusal.sqlState : sqlState,
    M: refusal.message,
    H: refusal.hint ?? 'If you did not expect this, ask an administrator. The audit log has the cause.',
  });
}

export interface ServerReport {
  sqlState: string;
  message: string;
  hint: string | undefined;
}

/** The body of an ErrorResponse, which may have been cut short. */
export function parseReport(body: Buffer): ServerReport {
  const fields = body.toString().split('\0');
  const field = (id: string): string | undefined => fields.find((each) => each.startsWith(id))?.slice(1);
  return { sqlState: field('C') ?? 'XX000', message: field('M') ?? '', hint: field('H') };
}
