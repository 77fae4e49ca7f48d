import type { IncomingMessage, ServerResponse } from 'node:http';
import { finished } from 'node:stream/promises';
import { hostBodies } from '../http/body.js';
import type { MountedRequest } from './mounts.js';
import { passGuard, syncCookiesOn } from './node.js';
import type { Router } from './router.js';

/** As much of a Koa context as is needed, so that any version of Koa and of its types will do. */
export interface KoaContext {
  req: IncomingMessage;
  res: ServerResponse;
  request: object;
  respond?: boolean;
}

/** What koa-session adds to a host's context. */
interface WithSession {
  session?: { manuallyCommit?(): Promise<void> } | null;
  cookies: { set: unknown };
}

/** Koa's record of the address as it came, and koa-mount's of its own path. */
interface WithMount {
  originalUrl?: string;
  mountPath?: string;
}

export async function serveKoa(
  router: Router,
  ctx: KoaContext,
  next: () => Promise<unknown>,
): Promise<void> {
  const { originalUrl, mountPath } = ctx as KoaContext & WithMount;
  // Koa keeps on its context what Express keeps on the request, where `askedUrl` looks for it.
  const req: IncomingMessage & MountedRequest = ctx.req;
  req.originalUrl ??= originalUrl;
  // Without koa-mount, a `url` that has changed was rewritten, and no mount took anything off it.
  const { url, method, baseUrl = mountPath ? undefined : '' } = req;
  const line = { url, method, baseUrl, originalUrl: req.originalUrl };
  const handler = router.find(line);
  if (handler) return takeOver(ctx, handler);
  syncCookiesOn(router, ctx.res);
  const guard = router.guardFor(line);
  if (!guard || (await passGuard(guard, ctx.req, ctx.res))) await next();
  else ctx.respond = false;
}

/** Takes a request away from a host's Koa app, and gives control back once it has been answered. */
export async function takeOver(
  ctx: KoaContext,
  handler: (req: IncomingMessage, res: ServerResponse) => unknown,
): Promise<void> {
  if ('body' in ctx.request) hostBodies.set(ctx.req, ctx.request.body);

  // koa-session saves on the way back up, and throws if the headers have gone by then. So the
  // host's session is saved now, and the cookie of that second save goes nowhere.
  const { session, cookies } = ctx as KoaContext & WithSession;
  if (session?.manuallyCommit) {
    await session.manuallyCommit();
    cookies.set = (): unknown => cookies;
  }

  ctx.respond = false;
  if (!ctx.res.headersSent) handler(ctx.req, ctx.res);
  // So that the host's own middleware sees the real status and duration.
  await finished(ctx.res).catch(() => {});
}
