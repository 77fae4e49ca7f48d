import type Router from '@koa/router';
import type { Context } from 'koa';
import { DEVICE_POLL_ROUTE, DEVICE_ROUTE } from '../../../shared/names.js';
import type { DeviceCode, DevicePoll } from '../../../shared/wire.js';
import type { DeviceContext, DeviceLogins } from '../../flows/login/device-login.js';
import { textField } from '../../http/body.js';
import type { RequestContexts } from '../../http/contexts.js';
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
  contexts: RequestContexts;
}

export function deviceRoutes(router: Router, parts: Parts): void {
  router.post(
    DEVICE_ROUTE,
    parts.action(async (ctx, body): Promise<DeviceCode> => {
      const provider = parts.providers.pick(textField(body, 'provider'));
      const device = await deviceContextOf(parts, ctx);
      await parts.rateLimit('device', device.caller.address);
      const { handle, code } = await parts.deviceLogins.start(provider, device);
      parts.tickets.issueDevice(ctx.res, handle);
      return code;
    }),
  );

  // Not rate limited: the flow itself calls the provider and writes the store once an interval at most.
  router.post(
    DEVICE_POLL_ROUTE,
    parts.action(async (ctx): Promise<DevicePoll> => {
      const { poll, ticket } = await parts.deviceLogins.poll(await deviceContextOf(parts, ctx));
      if (ticket) parts.tickets.issue(ctx.res, ticket);
      return poll;
    }),
  );
}

export async function deviceContextOf(
  { tickets, contexts }: Pick<Parts, 'tickets' | 'contexts'>,
  { req }: Context,
): Promise<DeviceContext> {
  return { ...(await contexts.of(req)), handle: tickets.readDevice(req) };
}
