import type Router from '@koa/router';
import { CONNECT_ROUTE, TENANT_ROUTE } from '../../../shared/names.js';
import type { Session } from '../../../shared/wire.js';
import { loginRequired } from '../../base/errors.js';
import type { BindingRoutes } from '../../features/binding/routes.js';
import type { Access } from '../../flows/access/access.js';
import { sessionStatus } from '../../flows/access/status.js';
import type { BrowserLogins } from '../../flows/login/browser-login.js';
import { chooseTenant } from '../../flows/login/tenant.js';
import { textField } from '../../http/body.js';
import type { RequestContexts } from '../../http/contexts.js';
import type { RateLimiter } from '../../http/rate-limit.js';
import type { Tickets } from '../../http/tickets/tickets.js';
import type { Providers } from '../../oauth/providers.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { ActionWrapper } from '../middleware.js';
import { currentSession } from '../session.js';

export interface ConnectParts {
  action: ActionWrapper;
  providers: Providers;
  sessions: Sessions;
  logins: BrowserLogins;
  tickets: Tickets;
  rateLimit: RateLimiter;
  access: Access;
  contexts: RequestContexts;
  binding?: BindingRoutes;
}

export function connectRoutes(router: Router, parts: ConnectParts): void {
  const { tickets, providers, access, contexts } = parts;

  router.post(
    CONNECT_ROUTE,
    parts.action(async (ctx, body): Promise<Session> => {
      tickets.requireCookies(ctx.req);
      const provider = providers.pick(textField(body, 'provider'));
      const context = await contexts.of(ctx.req);
      await parts.rateLimit('connect', context.caller.address);
      // A key that one user pasted must not join the session of another.
      if (context.shown) await access.connections(context);
      const ticket = await parts.logins.connect(provider, body, context);
      tickets.issue(ctx.res, ticket);
      if (ticket.id !== context.ticket?.id) await parts.binding?.offer(ctx.res, ticket);
      return sessionStatus(await access.standing({ ...context, ticket }));
    }),
  );

  router.post(
    TENANT_ROUTE,
    parts.action(async (ctx, body): Promise<Session> => {
      const provider = providers.pick(textField(body, 'provider'));
      const context = await contexts.of(ctx.req);
      const { ticket } = context;
      if (!ticket || !(await access.connection(context, provider))) throw loginRequired();
      await chooseTenant(parts.sessions, ticket, provider, textField(body, 'tenant'));
      return currentSession(parts, ctx, context);
    }),
  );
}
