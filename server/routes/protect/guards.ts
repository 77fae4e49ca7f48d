import type { IncomingMessage, ServerResponse } from 'node:http';
import { asCloakroomError } from '../../base/errors.js';
import type { Monitor } from '../../base/monitor.js';
import type { Config } from '../../config/schema.js';
import type { Policy } from '../../flows/access/policies.js';
import type { RequestContext } from '../../flows/context.js';
import type { RequestContexts } from '../../http/contexts.js';
import type { Origins } from '../../http/origins.js';
import type { Streams } from '../../http/streams.js';
import { ProtectedPaths } from './paths.js';
import { Refusals, type RefusalParts } from './refusals.js';

interface Parts extends RefusalParts {
  contexts: RequestContexts;
  origins: Origins;
  streams: Streams;
  monitor: Monitor;
}

/** Stands before one of the host's own paths. */
export interface Guard {
  /**
   * Whether the host may answer. If not, the request has been answered. Never rejects. `setsCookies`
   * is false where the host's reply will not pass through `res`, as for a WebSocket handshake.
   */
  admit(
    req: IncomingMessage,
    res: ServerResponse,
    options?: { setsCookies?: boolean },
  ): Promise<boolean>;
  /** Ends a stream of the host's when the access that opened it does. */
  watch(req: IncomingMessage, stream: Parameters<Streams['watch']>[0]): void;
}

/** `protect`: keeps pages behind a sign-in. Like the proxy, it does without Koa. */
export class Guards {
  readonly #paths: ProtectedPaths;
  readonly #refusals: Refusals;

  constructor(
    protect: Config['protect'],
    private readonly parts: Parts,
  ) {
    this.#paths = new ProtectedPaths(protect, parts.site.subPath);
    this.#refusals = new Refusals(parts);
  }

  /** Nothing, for a path that is open to all. */
  guardFor(...urls: string[]): Guard | undefined {
    const { access, contexts, streams } = this.parts;
    const policies = this.#paths.policiesFor(...urls);
    return (
      policies && {
        admit: (req, res, { setsCookies = true } = {}) =>
          this.#admit(req, res, policies, setsCookies),
        watch: (req, stream) =>
          streams.watch(stream, async () =>
            access.require({ ...(await contexts.aside(req)), again: true }, policies),
          ),
      }
    );
  }

  async #admit(
    req: IncomingMessage,
    res: ServerResponse,
    policies: Policy[],
    setsCookies: boolean,
  ): Promise<boolean> {
    const { access, contexts, origins, monitor } = this.parts;
    let context: RequestContext | undefined;
    try {
      // A preflight never has a cookie.
      if (req.method === 'OPTIONS' && origins.handleCors(req, res)) return false;
      if (req.headers.upgrade) origins.checkOrigin(req);
      context = await (setsCookies ? contexts.of(req) : contexts.aside(req));
      await access.require(context, policies);
      return true;
    } catch (thrown) {
      const error = asCloakroomError(thrown);
      if (error !== thrown) monitor.failed('request', undefined, error);
      await this.#refusals.answer(req, res, { error, context, policies });
      return false;
    }
  }
}
