import type { IncomingMessage, ServerResponse } from 'node:http';
import { asCloakroomError } from '../base/errors.js';
import type { Monitor } from '../base/monitor.js';
import type { Config } from '../config/schema.js';
import type { Demand } from '../flows/admission.js';
import type { Visit } from '../flows/visit.js';
import type { Origins } from '../http/origins.js';
import type { Streams } from '../http/streams.js';
import type { Tickets } from '../http/tickets/tickets.js';
import type { Visits } from '../http/visits.js';
import { ProtectedPaths } from './protected-paths.js';
import { Refusals, type RefusalParts } from './refusals.js';

interface Parts extends RefusalParts {
  visits: Visits;
  tickets: Tickets;
  origins: Origins;
  streams: Streams;
  monitor: Monitor;
}

/** Stands before one of the host's own paths. */
export interface Guard {
  /** Whether the host may answer. If not, the request has been answered here. Never rejects. */
  admit(req: IncomingMessage, res: ServerResponse): Promise<boolean>;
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
        admit: (req, res) => this.#admit(req, res, demands),
        watch: (req, stream) =>
          streams.watch(stream, async () =>
            access.require({ ...(await visits.aside(req)), again: true }, demands),
          ),
      }
    );
  }

  async #admit(req: IncomingMessage, res: ServerResponse, demands: Demand[]): Promise<boolean> {
    const { access, visits, tickets, origins, monitor } = this.parts;
    let visit: Visit | undefined;
    try {
      // A preflight never has a cookie.
      if (req.method === 'OPTIONS' && origins.handleCors(req, res)) return false;
      if (req.headers.upgrade) origins.checkOrigin(req);
      visit = await (req.headers.upgrade ? visits.aside(req) : visits.of(req));
      await access
        .require(visit, demands)
        .finally(() => visit?.ticket && tickets.sync(res, visit.ticket));
      return true;
    } catch (thrown) {
      const error = asCloakroomError(thrown);
      if (error !== thrown) monitor.failed('request', undefined, error);
      if (!res.headersSent) await this.#refusals.answer(req, res, error, visit);
      return false;
    }
  }
}
