import type { IncomingMessage, ServerResponse } from 'node:http';
import { isUnder } from '../http/paths.js';
import type { Tickets } from '../http/tickets/tickets.js';
import type { ApiProxy } from '../proxy/proxy.js';
import type { AuthRoutes } from '../routes/auth-routes.js';
import { Guard, type GuardParts } from '../routes/protect/guards.js';
import type { ProtectedPaths } from '../routes/protect/paths.js';
import { guardedUrls, routedUrls, type MountedRequest } from './mounts.js';
import type { Serverless } from './serverless.js';

/** Answers one request, whatever kind of host it came through. */
export type Handler = (req: IncomingMessage, res: ServerResponse) => void;

type RequestLine = MountedRequest & Pick<IncomingMessage, 'method'>;

interface Parts {
  auth: AuthRoutes;
  proxy: ApiProxy;
  protectedPaths: ProtectedPaths;
  guardParts: GuardParts;
  tickets: Tickets;
  serverless: Serverless;
}

/** Says which requests are the BFF's, and hands each to the part that answers it. */
export class Router {
  /**
   * Only with the cookie store, where a refreshed token lives in this process until the browser has
   * it. Sets the session's cookies on the host's reply, and says whether they had changed.
   */
  readonly syncCookies?: (res: ServerResponse) => boolean;

  constructor(
    private readonly subPath: string,
    private readonly parts: Parts,
  ) {
    const { tickets } = parts;
    if (tickets.cookieTransport.sync) this.syncCookies = (res) => tickets.sync(res);
  }

  /** Gives `undefined` for a request that the host should answer. */
  find(req: RequestLine, { apisOnly = false } = {}): Handler | undefined {
    const { subPath } = this;
    const { method } = req;
    for (const url of routedUrls(req, subPath)) {
      // A router or a proxy in front of us may or may not have taken publicUrl's sub-path off.
      const stripped = subPath && isUnder(url, subPath) ? url.slice(subPath.length) : undefined;
      const handler =
        (stripped === undefined ? undefined : this.#handlerOf(stripped, method, apisOnly)) ??
        this.#handlerOf(url, method, apisOnly);
      if (handler) return this.parts.serverless.wrap(handler);
    }
    return undefined;
  }

  /** For a request that the host should answer: its guard, if the path is protected. */
  guardFor(req: RequestLine): Guard | undefined {
    const policies = this.parts.protectedPaths.policiesFor(...guardedUrls(req, this.subPath));
    return policies && new Guard(policies, this.parts.guardParts);
  }

  #handlerOf(target: string, method: string | undefined, apisOnly: boolean): Handler | undefined {
    const { auth, proxy } = this.parts;
    if (!auth.owns(target, method)) return proxy.find(target);
    return apisOnly ? undefined : (req, res) => auth.handle(req, res, target);
  }
}
