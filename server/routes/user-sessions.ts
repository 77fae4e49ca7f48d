import type Router from '@koa/router';
import { CloakroomError } from '../../shared/errors.js';
import { END_SESSION_ROUTE, SESSIONS_ROUTE } from '../../shared/names.js';
import type { Devices } from '../flows/logout/user-sessions.js';
import { textField } from '../http/body.js';
import type { Visits } from '../http/contexts.js';
import type { ActionWrapper } from './middleware.js';

export interface DevicesParts {
  action: ActionWrapper;
  devices: Devices;
  visits: Visits;
}

/** Where a person is signed in. */
export function devicesRoutes(router: Router, { action, devices, visits }: DevicesParts): void {
  router.get(SESSIONS_ROUTE, async (ctx) => {
    ctx.body = { sessions: await devices.list(await visits.of(ctx.req)) };
  });

  router.post(
    END_SESSION_ROUTE,
    action(async (ctx, body) => {
      const id = textField(body, 'id');
      if (!id)
        throw new CloakroomError('invalid_request', '"id" must be that of a session, or "others".');
      await devices.end(await visits.of(ctx.req), id);
      return {};
    }),
  );
}
