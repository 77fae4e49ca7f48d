import type { Bff } from '../bff.js';
import type { Site } from '../config/site.js';
import { isLoopback } from './loopback.js';

/**
 * To a browser `localhost` and `127.0.0.1` are two sites, and only `publicUrl` has the cookie. So
 * a page that is opened under the other name is sent there.
 */
export function withCanonicalHost(
  site: Site,
  url: string,
  handler: Bff['handler'],
): Bff['handler'] {
  const { protocol, port } = new URL(url);
  // Behind another server, the Host header is that server's choice.
  if (new URL(site.origin).port !== port) return handler;

  return (req, res, next) => {
    const { host, 'sec-fetch-mode': mode } = req.headers;
    const origin = `${protocol}//${host}`;
    const isAlias = isLoopback(origin) && !site.origins.has(origin);
    if (mode !== 'navigate' || !isAlias || !req.url?.startsWith('/')) handler(req, res, next);
    else res.writeHead(307, { location: site.origin + req.url }).end();
  };
}
