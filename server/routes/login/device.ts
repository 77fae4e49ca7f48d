import type Router from '@koa/router';
import { DEVICE_POLL_ROUTE, DEVICE_ROUTE } from '../../../shared/names.js';
import type { DeviceCode, DevicePoll } from '../../../shared/wire.js';
import type { DeviceLogins } from '../../flows/login/device-login.js';
import { textField } from '../../http/body.js';
import type { RateLimiter } from '../../http/rate-limit.js';
import type { Tickets } from '../../http/tickets/tickets.js';
import type { Providers } from '../../oauth/providers.js';
import type { ActionWrapper } from '../middleware.js';

interface Parts {
  action: ActionWrapper;
  providers: Providers;
  deviceLogins: DeviceLogins;
  tickets: Tickets;
  rateLimit: RateLimiter;
}

export function deviceRoutes(router: Router, parts: Parts): void {
  const { action, providers, deviceLogins, tickets, rateLimit } = parts;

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
}
