import type { Context, Middleware } from 'koa';
import { CloakroomError } from '../../shared/errors.js';
import { asCloakroomError } from '../base/errors.js';
import type { Monitor } from '../base/monitor.js';
import type { RequestContext } from '../flows/context.js';
import { readFields, type Fields } from '../http/body.js';
import type { RequestContexts } from '../http/contexts.js';
import { errorBody, errorHeaders, OWN_HEADERS, statusOf } from '../http/errors.js';
import type { Origins } from '../http/origins.js';

/** Answers any failure as the BFF's own error, keeping the cookies and CORS headers already set. */
export function answerErrors(origins: Origins, monitor: Monitor): Middleware {
  return async (ctx, next) => {
    ctx.set(OWN_HEADERS);
    try {
      if (origins.handleCors(ctx.req, ctx.res)) ctx.respond = false;
      else await next();
    } catch (thrown) {
      ctx.body = errorBody(setFailure(monitor, ctx, thrown));
    }
    // Koa would add our body to a reply that the host has begun meanwhile.
    if (ctx.headerSent) ctx.respond = false;
  };
}

/** Gives the reply a failure's status and headers, and leaves the body to the caller. */
export function setFailure(monitor: Monitor, ctx: Context, thrown: unknown): CloakroomError {
  const error = asCloakroomError(thrown);
  // The host has answered first, so there is nothing to report or to set.
  if ((thrown as NodeJS.ErrnoException | undefined)?.code === 'ERR_HTTP_HEADERS_SENT') return error;
  // A `CloakroomError` was reported where it happened.
  if (error !== thrown || error.code === 'body_consumed')
    monitor.failed('request', undefined, error);
  ctx.status = statusOf(error);
  ctx.set(errorHeaders(error));
  return error;
}

export function refuseMethod(ctx: Context, allowed: string[]): never {
  ctx.set('allow', allowed.join(', '));
  throw new CloakroomError('method_not_allowed', `This route takes ${allowed.join(' or ')}.`);
}

/** Makes a route for a POST from the SDK. It checks for CSRF and reads the request, then calls `handle`. */
export type ActionWrapper = (
  handle: (ctx: Context, body: Fields, context: RequestContext) => Promise<object>,
) => Middleware;

export function actionWrapper(
  origins: Origins,
  contexts: RequestContexts,
  bodyBytes: number,
): ActionWrapper {
  return (handle) => async (ctx) => {
    origins.checkCsrf(ctx.req);
    const body = await readFields(ctx.req, bodyBytes);
    ctx.body = await handle(ctx, body, await contexts.of(ctx.req));
  };
}
