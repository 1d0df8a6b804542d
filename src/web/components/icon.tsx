import type { VNode } from 'preact';

const RING = 'M3 12a9 9 0 1 0 18 0a9 9 0 1 0-18 0';

const PATHS = {
  server: 'M4 4h16v6.5H4zM4 13.5h16V20H4zM7.5 7.25h.01M7.5 16.75h.01',
  database: 'M5 6c0-4 14-4 14 0s-14 4-14 0v12c0 4 14 4 14 0V6M5 12c0 4 14 4 14 0',
  eye: 'M2.5 12C7 3.5 17 3.5 21.5 12C17 20.5 7 20.5 2.5 12zM9.25 12a2.75 2.75 0 1 0 5.5 0a2.75 2.75 0 1 0-5.5 0',
  play: `${RING}M10 8.5v7l5.5-3.5z`,
  list: 'M6 3h12v18H6zM9.5 8h5M9.5 12h5M9.5 16h3',
  inbox: 'M3.5 13l3-8h11l3 8v6h-17zM3.5 13h5l1 2.5h5l1-2.5h5',
  key: 'M3.5 15.5a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0M11.3 12.3L20 3.5M16.5 7l3 3',
  user: 'M8 8a4 4 0 1 0 8 0a4 4 0 1 0-8 0M4.5 20.5c1-7 14-7 15 0',
  terminal: 'M3 4.5h18v15H3zM7 9.5l3 2.5l-3 2.5M12.5 15H17',
  copy: 'M9 9h11v11H9zM5 15H4V4h11v1',
  check: 'M5 12.5l4.5 4.5L19 7.5',
  close: 'M6 6l12 12M18 6L6 18',
  alert: 'M12 3.5l9.5 16.5h-19zM12 10v4.5M12 17.2h.01',
  info: `${RING}M12 11v5.5M12 7.8h.01`,
  clock: `${RING}M12 7v5l3.2 2`,
  lock: 'M5 10.5h14V20H5zM8 10.5V8a4 4 0 0 1 8 0v2.5',
  search: 'M4 10.5a6.5 6.5 0 1 0 13 0a6.5 6.5 0 1 0-13 0M15.3 15.3L20 20',
  plus: 'M12 5v14M5 12h14',
  exit: 'M10 4H5v16h5M15 8l4 4l-4 4M19 12H9.5',
  stop: `${RING}M9.5 9.5h5v5h-5z`,
  pause: 'M9 6v12M15 6v12',
  download: 'M12 4v11M7.5 11l4.5 4.5l4.5-4.5M5 20h14',
  back: 'M14.5 6l-6 6l6 6',
  forward: 'M9.5 6l6 6l-6 6',
} as const;

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
