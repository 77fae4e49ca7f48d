import Router from '@koa/router';
import Koa from 'koa';
import { CloakroomError } from '../../shared/errors.js';
import { CALLBACK_ROUTE } from '../../shared/names.js';
import type { Config } from '../config/schema.js';
import type { BindingRoutes } from '../features/binding/routes.js';
import type { DropInParts } from '../features/npr/drop-in.js';
import { nprProxyRoutes } from '../features/npr/routes.js';
import { PairingRoutes, type ActivationParts } from '../features/pairing/routes.js';
import type { Redemptions } from '../flows/login/redemptions.js';
import { TicketCookie } from '../http/tickets/ticket-cookie.js';
import type { Tickets } from '../http/tickets/tickets.js';
import type { AuthApp, EntranceParts } from './auth-routes.js';
import { healthRoute } from './health.js';
import { Attempts } from './login/attempts.js';
import { Callbacks } from './login/callback.js';
import { connectRoutes, type ConnectParts } from './login/connect.js';
import { deviceRoutes, type DeviceParts } from './login/device.js';
import { LoginResponses } from './login/responses.js';
import { loginRoute, type LoginParts } from './login/start.js';
import { logoutRoutes, type LogoutParts } from './logout.js';
import { actionWrapper, answerErrors, refuseMethod } from './middleware.js';
import { scriptRoutes } from './scripts.js';
import { sessionRoutes, type SessionParts } from './session.js';
import { ticketSession } from './ticket-session.js';
import { userSessionRoutes, type DevicesParts } from './user-sessions.js';
import { VERIFY_ROUTE } from './verify.js';
import { stringsRoute } from './widget-strings.js';

/** What the routes need between them, less the helpers that are made here. */
export type AppParts = Omit<
  LoginParts &
    SessionParts &
    LogoutParts &
    DeviceParts &
    DevicesParts &
    ActivationParts &
    EntranceParts &
    ConnectParts &
    DropInParts,
  'action' | 'attempts' | 'responses' | 'callbacks'
> & { binding?: BindingRoutes; redemptions: Redemptions };

export function createAuthApp(config: Config, given: AppParts): AuthApp {
  const { addresses, verifier, origins, cookies, tickets, providers, monitor, limits } = given;
  const attempts = new Attempts(cookies, config.secrets, limits.pendingLogins);
  const activation = new PairingRoutes(config.pairing, { ...given, attempts });
  const responses = new LoginResponses({ ...given, attempts, activation });
  const callbacks = new Callbacks({ ...given, attempts, responses });
  const action = actionWrapper(origins, limits.bodyBytes);
  const parts = { ...given, attempts, responses, callbacks, action };

  const router = new Router({ prefix: config.basePath, sensitive: true });
  loginRoute(router, parts);
  router.register(`${CALLBACK_ROUTE}/:provider`, ['GET', 'POST'], (ctx) =>
    callbacks.handle(
      ctx,
      providers.all.filter(({ name }) => name === ctx.params.provider),
    ),
  );
  sessionRoutes(router, parts);
  given.binding?.mount(router);
  logoutRoutes(router, parts);
  deviceRoutes(router, parts);
  userSessionRoutes(router, parts);
  if (providers.all.some(({ deviceLogin }) => deviceLogin === 'paired')) activation.mount(router);
  connectRoutes(router, parts);
  router.get(VERIFY_ROUTE, (ctx) => {
    ctx.respond = false;
    return verifier.answer(ctx.req, ctx.res, ctx.search);
  });
  stringsRoute(router);
  scriptRoutes(router);
  healthRoute(router, parts);

  // The BFF's own, since koa-session binds to an app once and the host may have its own.
  const app = new Koa();
  const transport = tickets.cookieTransport;
  app.use(
    transport instanceof TicketCookie ? ticketSession(app, transport) : recordCookies(tickets),
  );
  app.use(answerErrors(origins, monitor));
  if (config.nprProxy) app.use(nprProxyRoutes(parts, config.nprProxy, config));
  app.use((ctx, next) => {
    if (addresses.isShort(ctx.path)) return activation.forward(ctx);
    const owners = addresses.callbackOwners(ctx.path);
    return owners ? callbacks.handle(ctx, owners) : next();
  });
  app.use(router.routes());
  app.use(refuseUnrouted(router));
  // What is left to reach Koa is a browser hanging up, which is nobody's fault.
  app.silent = true;

  const callback = app.callback();
  return (req, res, target) => {
    const { url } = req;
    req.url = target;
    void callback(req, res).finally(() => (req.url = url));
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
