import type Router from '@koa/router';
import Koa from 'koa';
import { createSession } from 'koa-session';
import { CloakroomError } from '../../shared/errors.js';
import type { Monitor } from '../base/monitor.js';
import { TICKET_SECONDS } from '../http/cookies.js';
import type { Origins } from '../http/origins.js';
import type { TicketContents } from '../http/tickets/codec.js';
import type { Tickets } from '../http/tickets/tickets.js';
import { TicketCookie } from '../http/tickets/transports.js';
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
  // The BFF has its own app, since koa-session binds to an app once and the host may use it too.
  const app = new Koa();
  const transport = tickets.cookieTransport;
  app.use(
    transport instanceof TicketCookie ? ticketSession(app, transport) : recordCookies(tickets),
  );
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
    void callback(req, res).finally(() => (req.url = url));
  };
}

/** Has koa-session write the ticket's cookie. Its session holds nothing but the ticket's id. */
function ticketSession(app: Koa, transport: TicketCookie): Koa.Middleware {
  const { codec, cookies } = transport;
  const options = {
    ...cookies.attributes,
    key: cookies.name,
    sameSite: cookies.sameSite,
    maxAge: TICKET_SECONDS * 1000,
    signed: false,
    encode: (contents: TicketContents) => codec.encode(contents),
    decode: (text: string) => ({ id: codec.decode(text)?.ticket?.id }),
  };
  const session = createSession(options, app) as Koa.Middleware;
  return (ctx, next) => {
    // publicUrl says whether the site is on HTTPS. Behind a TLS terminator, the socket cannot.
    ctx.cookies.secure = cookies.attributes.secure;
    transport.writeWith(ctx.res, (ticket) => (ctx.session = ticket ? { id: ticket.id } : null));
    return session(ctx, next);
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
