import type { AuditFilterQuery, AuditRecord } from '../api/schemas/audit.js';

export interface EventFilter {
  /** In the log's own form, so that times compare as text. */
  since?: string | undefined;
  until?: string | undefined;
  user?: string | undefined;
  sid?: string | undefined;
  /** Names or codes, and the beginnings of names. An event matches any of them. */
  events?: { exact: string[]; prefixes: string[] } | undefined;
}

export function filterOf({ since, until, user, sid, event }: AuditFilterQuery): EventFilter {
  const names = event?.split(',').map((name) => name.trim());
  return {
    since: since && new Date(since).toISOString(),
    until: until && new Date(until).toISOString(),
    user,
    sid,
    events: names && {
      exact: names.filter((name) => !name.endsWith('*')),
      prefixes: names.filter((name) => name.endsWith('*')).map((name) => name.slice(0, -1)),
    },
  };
}

export function matches({ since, until, user, sid, events }: EventFilter, record: AuditRecord): boolean {
  if ((since && record.time < since) || (until && record.time >= until)) return false;
  if ((user && record.user !== user) || (sid && record.sid !== sid)) return false;
  if (!events || events.exact.includes(record.event) || events.exact.includes(record.code)) return true;
  return events.prefixes.some((prefix) => record.event.startsWith(prefix));
}

/** A test on the text of a line that every match passes. It spares most lines the parser. */
export function roughTest({ user, sid, events }: EventFilter): (line: string) => boolean {
  const written = (text: string): string => JSON.stringify(text).slice(1, -1);
  const all = [user, sid].flatMap((text) => (text ? [written(text)] : []));
  const any = events && [...events.exact, ...events.prefixes].map(written);
  return (line) => all.every((text) => line.includes(text)) && (!any || any.some((text) => line.includes(text)));
}
