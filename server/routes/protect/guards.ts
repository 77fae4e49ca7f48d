import type { IncomingMessage, ServerResponse } from 'node:http';
import { asCloakroomError } from '../../base/errors.js';
import type { Monitor } from '../../base/monitor.js';
import type { Access } from '../../flows/access/access.js';
import type { Policy } from '../../flows/access/rules.js';
import type { RequestContext } from '../../flows/context.js';
import type { RequestContexts } from '../../http/contexts.js';
import { failRequest } from '../../http/errors.js';
import type { Origins } from '../../http/origins.js';
import type { Streams } from '../../http/streams.js';
import type { Delivery } from '../../sessions/record-store.js';
import type { Refusals } from './refusals.js';

export interface GuardParts {
  access: Access;
  contexts: RequestContexts;
  origins: Origins;
  streams: Streams;
  refusals: Refusals;
  monitor: Monitor;
  serverless: { run<T>(work: () => Promise<T>, request: { res: ServerResponse }): Promise<T> };
}

/** Enforces `protect` on one request that the host would answer. Like the proxy, it does not use Koa. */
export class Guard {
  constructor(
    private readonly policies: Policy[],
    private readonly parts: GuardParts,
  ) {}

  /** Says whether the host may answer. If not, the request has been answered. Never rejects. */
  admit(req: IncomingMessage, res: ServerResponse, delivery?: Delivery): Promise<boolean> {
    return this.parts.serverless.run(() => this.#admit(req, res, delivery), { res });
  }

  async #admit(req: IncomingMessage, res: ServerResponse, delivery?: Delivery): Promise<boolean> {
    const { access, contexts, origins, refusals, monitor } = this.parts;
    let context: RequestContext | undefined;
    try {
      // A preflight never has a cookie.
      if (req.method === 'OPTIONS' && origins.handleCors(req, res)) return false;
      if (req.headers.upgrade) origins.checkOrigin(req);
      context = await contexts.of(req, delivery);
      await access.requireUser(context, this.policies);
      return true;
    } catch (thrown) {
      const error = asCloakroomError(thrown);
      if (error !== thrown) monitor.failed('request', undefined, error);
      await refusals.answer(req, res, { error, context, policies: this.policies });
      return false;
    }
  }

  /** Closes the host's stream when its user loses access. */
  watch(req: IncomingMessage, stream: Parameters<Streams['watch']>[0]): void {
    const { access, contexts, streams } = this.parts;
    streams.watch(stream, async () =>
      access.requireUser(await contexts.ofStream(req), this.policies),
    );
  }

  /** For an error that the host throws after `admit`, when its caller has already returned. */
  fail(res: ServerResponse, error: unknown): void {
    failRequest(this.parts.monitor, res, error);
  }
}
