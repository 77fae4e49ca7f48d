import type Router from '@koa/router';
import { CloakroomError } from '../../shared/errors.js';
import { END_SESSION_ROUTE, SESSIONS_ROUTE } from '../../shared/names.js';
import type { UserSessions } from '../flows/logout/user-sessions.js';
import { textField } from '../http/body.js';
import type { RequestContexts } from '../http/contexts.js';
import type { ActionWrapper } from './middleware.js';

interface Parts {
  action: ActionWrapper;
  userSessions: UserSessions;
  contexts: RequestContexts;
}

/** The routes by which a user lists and ends their sessions on other devices. */
export function userSessionRoutes(router: Router, { action, userSessions, contexts }: Parts): void {
  router.get(SESSIONS_ROUTE, async (ctx) => {
    ctx.body = { sessions: await userSessions.list(await contexts.of(ctx.req)) };
  });

  router.post(
    END_SESSION_ROUTE,
    action(async (_ctx, body, context) => {
      const id = textField(body, 'id');
      if (!id)
        throw new CloakroomError('invalid_request', '"id" must be that of a session, or "others".');
      await userSessions.end(context, id);
      return {};
    }),
  );
}
