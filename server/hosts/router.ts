import type { IncomingMessage, ServerResponse } from 'node:http';
import { isUnder } from '../http/paths.js';
import type { Tickets } from '../http/tickets/tickets.js';
import type { ApiProxy } from '../proxy/proxy.js';
import type { AuthRoutes } from '../routes/auth-routes.js';
import type { Guard, Guards } from '../routes/protect/guards.js';
import { guardedUrls, routedUrls, type MountedRequest } from './mounts.js';

/** Answers one request, whatever kind of host it came through. */
export type Handler = (req: IncomingMessage, res: ServerResponse) => void;

type RequestLine = MountedRequest & Pick<IncomingMessage, 'method'>;

/** Says which requests are the BFF's, and hands each to the part that answers it. */
export class Router {
  /**
   * Only with the cookie store, where a refreshed token lives in this process until the browser has
   * it. Sets the session's cookies on a reply of the host's, and says whether they had changed.
   */
  readonly syncCookies?: (res: ServerResponse) => boolean;

  constructor(
    private readonly subPath: string,
    private readonly auth: AuthRoutes,
    private readonly proxy: ApiProxy,
    private readonly guards: Guards,
    tickets: Tickets,
  ) {
    if (tickets.keeper) this.syncCookies = (res) => tickets.sync(res);
  }

  /** Nothing, for a request that is the host's own. */
  find(req: RequestLine, { apisOnly = false } = {}): Handler | undefined {
    const { subPath } = this;
    const { method } = req;
    for (const url of routedUrls(req, subPath)) {
      // A router or a proxy in front of us may or may not have taken publicUrl's sub-path off.
      const stripped = subPath && isUnder(url, subPath) ? url.slice(subPath.length) : undefined;
      const answer =
        (stripped === undefined ? undefined : this.#answerTo(stripped, method, apisOnly)) ??
        this.#answerTo(url, method, apisOnly);
      if (answer) return answer;
    }
    return undefined;
  }

  /** For a request that is the host's own: what has to let it through first, if anything. */
  guardFor(req: RequestLine): Guard | undefined {
    return this.guards.guardFor(...guardedUrls(req, this.subPath));
  }

  /** For what the host's own code throws after a guard's wait, when its caller has returned. */
  fail(res: ServerResponse, error: unknown): void {
    this.auth.fail(res, error);
  }

  #answerTo(target: string, method: string | undefined, apisOnly: boolean): Handler | undefined {
    const { auth, proxy } = this;
    if (!auth.owns(target, method)) return proxy.find(target);
    return apisOnly ? undefined : (req, res) => auth.handle(req, res, target);
  }
}
