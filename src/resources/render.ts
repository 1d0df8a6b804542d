import { stringify } from 'yaml';

/** Controls are always inside double quotes, where these escapes are read back. A terminal would obey the raw ones. */
const RAW_CONTROLS = /[\u007f-\u009f]/g;

/** One YAML document that the reader, and YAML 1.1 readers too, take back as the same value. */
export function renderYaml(value: unknown): string {
  const options = { aliasDuplicateObjects: false, lineWidth: 0, singleQuote: true, compat: 'yaml-1.1' };
  return stringify(value, options).replace(RAW_CONTROLS, (found) => `\\x${found.charCodeAt(0).toString(16)}`);
}
