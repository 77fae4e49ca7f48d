import type Router from '@koa/router';
import type { Context } from 'koa';
import { CloakroomError } from '../../shared/errors.js';
import {
  GENERATION_HEADER,
  PROVIDER_HEADER,
  REFRESH_ROUTE,
  SESSION_ROUTE,
  TOKEN_ROUTE,
} from '../../shared/names.js';
import type { AccessToken, Session } from '../../shared/wire.js';
import type { Proofs } from '../features/binding/proofs.js';
import type { Access } from '../flows/access/access.js';
import { expiresIn, sessionStatus } from '../flows/access/status.js';
import type { RequestContext } from '../flows/context.js';
import type { FreshTokens } from '../flows/refresh/fresh-tokens.js';
import { textField, type Fields } from '../http/body.js';
import type { RequestContexts } from '../http/contexts.js';
import { errorHeaders } from '../http/errors.js';
import type { RateLimiter } from '../http/rate-limit.js';
import type { Tickets } from '../http/tickets/tickets.js';
import type { Providers } from '../oauth/providers.js';
import type { Attempts } from './login/attempts.js';
import type { ActionWrapper } from './middleware.js';

export interface SessionParts {
  action: ActionWrapper;
  providers: Providers;
  access: Access;
  freshTokens: FreshTokens;
  contexts: RequestContexts;
  tickets: Tickets;
  proofs?: Proofs;
  attempts: Attempts;
  rateLimit: RateLimiter;
}

/** The routes that report on a live session and keep it so. */
export function sessionRoutes(router: Router, parts: SessionParts): void {
  const { action, providers, freshTokens, contexts, tickets, attempts, rateLimit } = parts;

  router.get(SESSION_ROUTE, async (ctx) => {
    const attempt = textField(ctx.query, 'attempt');
    const login = attempt === undefined ? undefined : attempts.outcomeOf(ctx, attempt);
    ctx.body = { ...(await currentSession(parts, ctx, await contexts.of(ctx.req))), login };
  });

  router.post(
    REFRESH_ROUTE,
    action(async (ctx, body): Promise<Session> => {
      const provider = providers.pick(textField(body, 'provider'));
      // Whoever's session it is, the reply tells the page.
      const context = { ...(await contexts.of(ctx.req)), shown: undefined };
      await freshTokens.replace(context, provider, refusedGeneration(body), ({ key }) =>
        rateLimit('refresh', key),
      );
      return currentSession(parts, ctx, context);
    }),
  );

  router.post(
    TOKEN_ROUTE,
    action(async (ctx, body): Promise<AccessToken> => {
      const provider = providers.pick(textField(body, 'provider'));
      if (!provider.exposeToken) {
        const message = `Call the API through the proxy, or set exposeToken on "${provider.name}".`;
        throw new CloakroomError('token_not_exposed', message);
      }
      const context = await contexts.of(ctx.req);
      const { tokens, generation } = await freshTokens.connection(context, provider);
      tickets.renew(ctx.res, context.ticket);
      ctx.set({ [PROVIDER_HEADER]: provider.name, [GENERATION_HEADER]: `${generation}` });
      return { accessToken: tokens.accessToken, expiresIn: expiresIn(tokens) };
    }),
  );
}

export async function currentSession(
  { access, tickets, proofs }: Pick<SessionParts, 'access' | 'tickets' | 'proofs'>,
  ctx: Context,
  context: RequestContext,
): Promise<Session> {
  const standing = await access.standing(context);
  if (standing.connections.length > 0) tickets.renew(ctx.res, context.ticket);
  if (standing.doubt) {
    // To anyone else it is signed out. The SDK tries again, by when the browser has a new proof.
    ctx.set(errorHeaders(standing.doubt));
    proofs?.clear(ctx.res);
  }
  return sessionStatus(standing);
}

function refusedGeneration({ generation }: Fields): number | undefined {
  if (generation === undefined || generation === null) return undefined;
  // A string too, since it is usually copied from a header.
  const digits = typeof generation === 'number' || typeof generation === 'string';
  if (digits && /^\d{1,15}$/.test(`${generation}`)) return Number(generation);
  throw new CloakroomError('invalid_request', '"generation" must be a whole number.');
}
