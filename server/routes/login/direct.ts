// The logins that need no redirect: by a device code, a pasted key or a grant with no user.
import type Router from '@koa/router';
import { CONNECT_ROUTE, DEVICE_POLL_ROUTE, DEVICE_ROUTE } from '../../../shared/names.js';
import type { DeviceCode, DevicePoll, Session } from '../../../shared/wire.js';
import type { Access } from '../../flows/access/access.js';
import type { BrowserLogins } from '../../flows/login/browser-login.js';
import type { DeviceLogins } from '../../flows/login/device-login.js';
import { textField } from '../../http/body.js';
import type { RateLimiter } from '../../http/rate-limit.js';
import type { Tickets } from '../../http/tickets/tickets.js';
import type { Providers } from '../../oauth/providers.js';
import type { ActionWrapper } from '../middleware.js';
import type { NewSessionHook } from './callback.js';

interface Parts {
  action: ActionWrapper;
  providers: Providers;
  deviceLogins: DeviceLogins;
  logins: BrowserLogins;
  access: Access;
  tickets: Tickets;
  rateLimit: RateLimiter;
  onNewSession?: NewSessionHook;
}

export function directLoginRoutes(router: Router, parts: Parts): void {
  const { action, providers, deviceLogins, access, tickets, rateLimit } = parts;

  router.post(
    DEVICE_ROUTE,
    action(async (ctx, body, context): Promise<DeviceCode> => {
      const provider = providers.pick(textField(body, 'provider'));
      await rateLimit('device', ctx.req);
      const { handle, code } = await deviceLogins.start(
        provider,
        context,
        tickets.readDevice(ctx.req),
      );
      tickets.issueDevice(ctx.res, handle);
      return code;
    }),
  );

  // Not rate limited: the flow calls the provider and writes the store at most once an interval.
  router.post(
    DEVICE_POLL_ROUTE,
    action(async (ctx, _body, context): Promise<DevicePoll> => {
      const { poll, ticket } = await deviceLogins.poll(context, tickets.readDevice(ctx.req));
      if (ticket) tickets.issue(ctx.res, ticket);
      return poll;
    }),
  );

  router.post(
    CONNECT_ROUTE,
    action(async (ctx, body, context): Promise<Session> => {
      tickets.requireCookies(ctx.req);
      const provider = providers.pick(textField(body, 'provider'));
      await rateLimit('connect', ctx.req);
      // A key that one user pasted must not join the session of another.
      if (context.shown) await access.connections(context);
      const ticket = await parts.logins.connect(provider, body, context);
      tickets.issue(ctx.res, ticket);
      if (ticket.id !== context.ticket?.id) await parts.onNewSession?.(ctx.res, ticket);
      return (await access.status({ ...context, ticket })).session;
    }),
  );
}
