import type { IncomingMessage, RequestListener } from 'node:http';
import { text } from 'node:stream/consumers';
import { listen } from './listen.js';

type Introspect = (token: string) => unknown;

/**
 * An API that checks the bearer token, and describes the call back: `{ user, method, url, body }`.
 * `respond` replaces that for callers whose token is good.
 */
export async function startApi(introspect: Introspect) {
  const calls: IncomingMessage[] = [];
  let custom: RequestListener | undefined;

  const server = await listen(async (req, res) => {
    calls.push(req);
    const user = await introspect(req.headers.authorization?.replace(/^Bearer /, '') ?? '');
    if (!user) return res.writeHead(401, { 'www-authenticate': 'Bearer' }).end('Bad token');
    if (custom) return custom(req, res);
    const body = await text(req).catch(() => undefined);
    res.setHeader('content-type', 'application/json');
    res.end(JSON.stringify({ user, method: req.method, url: req.url, body }));
  });

  return {
    ...server,
    calls,
    respond(handler?: RequestListener) {
      custom = handler;
    },
  };
}
