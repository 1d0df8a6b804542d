/**
 * In `ssh login@node.cluster`, the node's name never appears in the SSH protocol. So `chaperone proxy ssh` sends it in
 * one line ahead of the client's bytes. It only names the node, and grants nothing.
 */
export const NODE_LINE_PREFIX = 'chaperone-node-v1 ';

export function nodeLine(node: string): string {
  return `${NODE_LINE_PREFIX}${encodeURIComponent(node)}\r\n`;
}

/** `web-1.corp` is the node `web-1` of the cluster `corp`. */
export function nodeOfHost(host: string, cluster: string): string {
  const suffix = `.${cluster.toLowerCase()}`;
  return host.toLowerCase().endsWith(suffix) ? host.slice(0, -suffix.length) : host;
}
