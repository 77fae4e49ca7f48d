import type { IncomingMessage, ServerResponse } from 'node:http';
import { asCloakroomError } from '../base/errors.js';
import type { Config } from '../config/schema.js';
import type { Site } from '../config/site.js';
import { sendError } from '../http/errors.js';
import { cutOff } from '../http/http2.js';
import { pathOf } from '../http/paths.js';
import type { Providers } from '../oauth/providers.js';
import { Addresses } from './addresses.js';
import { Verifier, VERIFY_ROUTE, type VerifyParts } from './verify.js';

/** Answers a call to a route. A `target` is the request's path and query, less publicUrl's sub-path. */
export type AuthApp = (req: IncomingMessage, res: ServerResponse, target: string) => void;

/** What the entrance has made, and the app uses too. */
export interface EntranceParts {
  addresses: Addresses;
  verifier: Verifier;
}

/** The way in to everything but the proxy. It loads the Koa app when a request first needs that. */
export class AuthRoutes {
  readonly #own: EntranceParts;
  readonly #verifyPath: string;
  #app?: Promise<AuthApp>;

  constructor(
    config: Config,
    private readonly parts: VerifyParts & { site: Site; providers: Providers },
    private readonly loadApp: (own: EntranceParts) => Promise<AuthApp>,
  ) {
    const addresses = new Addresses(config, parts.site, parts.providers);
    this.#own = { addresses, verifier: new Verifier(parts) };
    this.#verifyPath = config.basePath + VERIFY_ROUTE;
  }

  owns(target: string, method?: string): boolean {
    return this.#own.addresses.includes(target, method);
  }

  handle(req: IncomingMessage, res: ServerResponse, target: string): void {
    // As reverse proxies ask it. Any other form of the call takes the long way, through Koa.
    if (req.method === 'GET' && !req.headers.origin && pathOf(target) === this.#verifyPath) {
      return void this.#own.verifier.answer(req, res, target.slice(this.#verifyPath.length));
    }
    (this.#app ??= this.loadApp(this.#own)).then(
      (app) => res.headersSent || app(req, res, target),
      (error) => {
        this.#app = undefined;
        this.fail(res, error);
      },
    );
  }

  /** Reports an error that has no caller left to catch it, and ends the reply. */
  fail(res: ServerResponse, error: unknown): void {
    this.parts.monitor.failed('request', undefined, error);
    if (!res.headersSent) sendError(res, asCloakroomError(error));
    else if (!res.writableEnded) cutOff(res);
  }
}
