import type Router from '@koa/router';
import { CONNECT_ROUTE } from '../../../shared/names.js';
import type { Session } from '../../../shared/wire.js';
import type { Access } from '../../flows/access/access.js';
import type { BrowserLogins } from '../../flows/login/browser-login.js';
import { textField } from '../../http/body.js';
import type { RateLimiter } from '../../http/rate-limit.js';
import type { Tickets } from '../../http/tickets/tickets.js';
import type { Providers } from '../../oauth/providers.js';
import type { ActionWrapper } from '../middleware.js';
import type { NewSessionHook } from './callback.js';

interface Parts {
  action: ActionWrapper;
  providers: Providers;
  logins: BrowserLogins;
  tickets: Tickets;
  rateLimit: RateLimiter;
  access: Access;
  onNewSession?: NewSessionHook;
}

export function connectRoute(router: Router, parts: Parts): void {
  const { tickets, providers, access } = parts;

  router.post(
    CONNECT_ROUTE,
    parts.action(async (ctx, body, context): Promise<Session> => {
      tickets.requireCookies(ctx.req);
      const provider = providers.pick(textField(body, 'provider'));
      await parts.rateLimit('connect', ctx.req);
      // A key that one user pasted must not join the session of another.
      if (context.shown) await access.connections(context);
      const ticket = await parts.logins.connect(provider, body, context);
      tickets.issue(ctx.res, ticket);
      if (ticket.id !== context.ticket?.id) await parts.onNewSession?.(ctx.res, ticket);
      return (await access.status({ ...context, ticket })).session;
    }),
  );
}
