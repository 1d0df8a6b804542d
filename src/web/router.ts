import { useEffect, useState } from 'preact/hooks';

export function navigate(to: string, { replace = false } = {}): void {
  if (replace) history.replaceState(null, '', to);
  else history.pushState(null, '', to);
  dispatchEvent(new PopStateEvent('popstate'));
}

/** The link to another of our pages that this click would open in this tab. */
export function followedLink(event: MouseEvent): HTMLAnchorElement | undefined {
  const link = event.target instanceof Element ? event.target.closest('a') : null;
  const modified = event.metaKey || event.ctrlKey || event.shiftKey || event.altKey || event.button !== 0;
  if (!link || modified || event.defaultPrevented || link.target || link.hasAttribute('download')) return undefined;
  return link.origin === location.origin ? link : undefined;
}

export function followLink(event: MouseEvent): void {
  const link = followedLink(event);
  if (!link) return;
  event.preventDefault();
  navigate(link.pathname + link.search);
}

export function useLocation(): URL {
  const [href, setHref] = useState(location.href);
  useEffect(() => {
    const moved = (): void => setHref(location.href);
    addEventListener('popstate', moved);
    moved();
    return () => removeEventListener('popstate', moved);
  }, []);
  return new URL(href);
}

/** The values of the pattern's `*` segments, if the path fits it. */
export function match(pattern: string, path: string): string[] | undefined {
  const wanted = pattern.split('/');
  const given = path.replace(/(?<=.)\/$/, '').split('/');
  if (wanted.length !== given.length || wanted.some((part, at) => part !== '*' && part !== given[at])) return undefined;
  try {
    return given.filter((_, at) => wanted[at] === '*').map(decodeURIComponent);
  } catch {
    return undefined;
  }
}
