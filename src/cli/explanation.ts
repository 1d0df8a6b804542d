import { printable } from '../../session/printable.js';
import type { Explained } from '../api/schemas/policy.js';
import { table } from './output.js';

const HEADINGS = {
  deny: 'Denied by',
  allow: 'Allowed by',
  near: 'Nearly',
  note: 'Notes',
  template: 'Templates',
} as const;

export const indented = (text: string): string => text.replace(/^(?=.)/gm, '  ');

export function formatExplanation({ allowed, code, summary, findings, terms }: Explained): string {
  const sections = Object.entries(HEADINGS).flatMap(([effect, heading]) => {
    const lines = findings
      .filter((one) => one.effect === effect)
      .map(
        ({ place, role, field, text }) =>
          `${printable(`${place}  ${role}  ${field}`.trimEnd())}\n  ${printable(text)}\n`,
      );
    const title = effect === 'allow' && code ? 'Would otherwise be allowed by' : heading;
    return lines.length > 0 ? `${title}:\n${indented(lines.join(''))}` : [];
  });
  if (terms.length > 0)
    sections.push(`What applies:\n${indented(table(terms.map(({ name, value }) => [name, value])))}`);
  const verdict = `${allowed ? 'Allowed' : 'Denied'}${code ? ` (${code})` : ''}. ${printable(summary)}\n`;
  return [verdict, ...sections].join('\n');
}
