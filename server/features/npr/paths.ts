import type { NprProxyConfig } from './config.js';

const ROUTES = [
  '',
  '/callback',
  '/device',
  '/device/poll',
  '/refresh',
  '/logout',
  '/temporary',
] as const;

export type NprRoute = (typeof ROUTES)[number];

/** The routes of NPR's PHP proxy, by path. Whatever else lies beside them stays the site's. */
export function nprPaths(settings: NprProxyConfig | undefined): Map<string, NprRoute> {
  if (!settings) return new Map();
  const base = settings.path.replace(/\/$/, '');
  return new Map(
    ROUTES.flatMap((route) => [
      [`${base}${route}`, route],
      [`${base}${route}/`, route],
    ]),
  );
}
