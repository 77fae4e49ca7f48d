import type { IncomingMessage, ServerResponse } from 'node:http';
import { asCloakroomError } from '../../base/errors.js';
import type { Monitor } from '../../base/monitor.js';
import type { Config } from '../../config/schema.js';
import type { Demand } from '../../flows/access/policies.js';
import type { Visit } from '../../flows/context.js';
import type { Visits } from '../../http/contexts.js';
import type { Origins } from '../../http/origins.js';
import type { Streams } from '../../http/streams.js';
import { ProtectedPaths } from './paths.js';
import { Refusals, type RefusalParts } from './refusals.js';

interface Parts extends RefusalParts {
  visits: Visits;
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
export class Protection {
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
    const { access, visits, streams } = this.parts;
    const demands = this.#paths.demandsFor(...urls);
    return (
      demands && {
        admit: (req, res, { setsCookies = true } = {}) =>
          this.#admit(req, res, demands, setsCookies),
        watch: (req, stream) =>
          streams.watch(stream, async () =>
            access.require({ ...(await visits.aside(req)), again: true }, demands),
          ),
      }
    );
  }

  async #admit(
    req: IncomingMessage,
    res: ServerResponse,
    demands: Demand[],
    setsCookies: boolean,
  ): Promise<boolean> {
    const { access, visits, origins, monitor } = this.parts;
    let visit: Visit | undefined;
    try {
      // A preflight never has a cookie.
      if (req.method === 'OPTIONS' && origins.handleCors(req, res)) return false;
      if (req.headers.upgrade) origins.checkOrigin(req);
      visit = await (setsCookies ? visits.of(req) : visits.aside(req));
      await access.require(visit, demands);
      return true;
    } catch (thrown) {
      const error = asCloakroomError(thrown);
      if (error !== thrown) monitor.failed('request', undefined, error);
      await this.#refusals.answer(req, res, { error, visit, demands });
      return false;
    }
  }
}
