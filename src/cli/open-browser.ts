import { spawn } from 'node:child_process';

function opener(): string[] | undefined {
  const { BROWSER, DISPLAY, WAYLAND_DISPLAY, SSH_CONNECTION } = process.env;
  if (BROWSER) return BROWSER === 'none' ? undefined : [BROWSER];
  if (process.platform === 'win32') return ['rundll32', 'url.dll,FileProtocolHandler'];
  if (process.platform === 'darwin') return SSH_CONNECTION ? undefined : ['open'];
  // Without a display, xdg-open would start a text browser, which has no passkeys.
  return DISPLAY || WAYLAND_DISPLAY ? ['xdg-open'] : undefined;
}

/** Opens a web address if this machine has a browser. The caller prints it too, so a failure needs no report. */
export function openBrowser(link: string): void {
  const [program, ...args] = opener() ?? [];
  // The server chose the link, and an opener would run a `file:` or any other scheme's handler.
  if (!program || !/^https?:\/\/[\w.:[\]/%-]+$/.test(link)) return;
  spawn(program, [...args, link], { stdio: 'ignore', detached: true })
    .on('error', () => {})
    .unref();
}
