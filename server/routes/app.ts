import type Router from '@koa/router';
import Koa from 'koa';
import { CloakroomError } from '../../shared/errors.js';
import type { Monitor } from '../base/monitor.js';
import type { Origins } from '../http/origins.js';
import type { Tickets } from '../http/tickets/tickets.js';
import type { AuthApp } from './auth-routes.js';
import { answerErrors, refuseMethod } from './middleware.js';

interface Parts {
  origins: Origins;
  tickets: Tickets;
  monitor: Monitor;
}

/** `router` has the routes under basePath. `others` answer the remaining paths, and run first. */
export function createAuthApp(
  router: Router,
  others: Koa.Middleware[],
  { origins, tickets, monitor }: Parts,
): AuthApp {
  const app = new Koa();
  if (tickets.cookieTransport.sync) app.use(recordCookies(tickets));
  app.use(answerErrors(origins, monitor));
  for (const middleware of others) app.use(middleware);
  app.use(router.routes());
  app.use(refuseUnrouted(router));
  // The only errors that still reach Koa are from browsers that hang up.
  app.silent = true;

  const callback = app.callback();
  return (req, res, target) => {
    const { url } = req;
    req.url = target;
    return callback(req, res).finally(() => (req.url = url));
  };
}

/** With the cookie store: sets the session's cookies last, on any reply that no cache may keep. */
function recordCookies(tickets: Tickets): Koa.Middleware {
  return async (ctx, next) => {
    await next();
    if (ctx.response.get('cache-control') === 'no-store') tickets.sync(ctx.res);
  };
}

function refuseUnrouted(router: Router): Koa.Middleware {
  return (ctx) => {
    const methods = router.match(ctx.path, ctx.method).path.flatMap((layer) => layer.methods);
    if (methods.length === 0) throw new CloakroomError('not_found', 'The BFF has no such route.');
    refuseMethod(ctx, methods);
  };
}
