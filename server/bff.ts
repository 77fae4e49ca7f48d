import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Session, User } from '../shared/wire.js';
import { assembleHttp, type Http } from './assemble-http.js';
import { assemble, type Core } from './assemble.js';
import { Lazy } from './base/lazy.js';
import type { BffEvents } from './base/monitor.js';
import { withOwnSecrets } from './config/callback-via.js';
import { isBuilding } from './config/environment.js';
import type { AppClaims } from './config/extensions.js';
import { parseConfig } from './config/parse.js';
import type { Allow } from './config/rules.js';
import type { BffConfig } from './config/schema.js';
import { runJob } from './flows/access/jobs.js';
import { callApi, type ApiInit, type InSession } from './hosts/api-call.js';
import { serveKoa, takeOver, type KoaContext } from './hosts/koa.js';
import { serveNode, serveUpgrade, type NodeRequest, type NodeResponse } from './hosts/node.js';
import {
  checkRequest,
  contextOf,
  parseSubject,
  subjectOf,
  type AnyRequest,
  type Who,
} from './hosts/requests.js';
import { requireUser } from './hosts/require-user.js';
import type { Router } from './hosts/router.js';
import { setClaims } from './hosts/set-claims.js';
import { serveWeb, type Next } from './hosts/web.js';
import type { WebhookOptions } from './webhooks/options.js';
import { webhookReceiver, type WebhookDelivery } from './webhooks/receiver.js';

export interface Bff {
  /** For Express, Fastify, `node:http` or `node:http2`. Without `next`, what is not the BFF's gets a 404. */
  handler(req: NodeRequest, res: NodeResponse, next?: () => void): void;
  /** The same, as Koa middleware. */
  koa(): (ctx: KoaContext, next: () => Promise<unknown>) => Promise<void>;
  /** For Next.js, SvelteKit, Hono, Bun and Deno. What is not the BFF's goes to `next`, or gets a 404. */
  fetch(request: Request, next?: Next): Promise<Response>;
  /** This can be a route's handler as it is. Of a second argument that is no function, only `waitUntil` is used. */
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- `unknown` would swallow `Next`
  fetch(request: Request, context?: unknown): Promise<Response>;
  /** For a server's `upgrade` event. False means that it is not the BFF's, and was left alone. */
  upgrade(req: IncomingMessage, socket: Duplex, head: Buffer): boolean;
  /** Who made a request, as `GET /session` would say. Check `authenticated`. */
  session(req: AnyRequest): Promise<Session>;
  /**
   * The user who made a request, for a loader, server action or handler. Rejects with
   * `login_required`, or with `not_allowed` if they fail `rules`, which are those of `protect`.
   */
  requireUser(req: AnyRequest, rules?: Allow): Promise<User>;
  /**
   * `auth.fetch` for server code: `path` lies under a prefix of `apis`. With `{ sub }`, it acts in
   * the session that this user used last.
   */
  api(who: Who, path: string, init?: ApiInit): Promise<Response>;
  /** A fresh access token. Throws `login_required` when `who` has none. */
  accessToken(who: Who, provider?: string): Promise<string>;
  /**
   * Merges into the app's own claims, where `null` removes one: in a request's session, or in all
   * of a user's. Gives the number of sessions changed.
   */
  setClaims(who: Who, claims: AppClaims): Promise<number>;
  /** Signs a user out on every device, and gives the number of sessions ended. */
  endSessions(user: { sub: string; provider?: string }): Promise<number>;
  /** Koa middleware that takes signed webhooks, and runs `handle` until it succeeds once for each. */
  webhook(
    options: WebhookOptions,
    handle: (delivery: WebhookDelivery) => unknown,
  ): (ctx: KoaContext) => Promise<void>;
  /** Listens for an event, until the returned function is called. */
  on<Name extends keyof BffEvents>(
    name: Name,
    listener: (event: BffEvents[Name]) => unknown,
  ): () => void;
  /** Finishes the refreshes in flight, then lets go of stores and sockets. */
  close(): Promise<void>;
}

/**
 * Throws `invalid_config`, listing every problem, if the configuration is wrong. While a framework
 * builds the app, nothing is checked or opened until the first use.
 */
export function createBff(config: BffConfig): Bff {
  return makeBff(config, { isDev: false });
}

/** In development mode, pages also show the operator's cure. No setting can turn that on. */
export function makeBff(config: BffConfig, { isDev }: { isDev: boolean }): Bff {
  const parts = new Lazy(() => {
    const parsed = parseConfig(config);
    const checked = withOwnSecrets(parsed);
    const core = assemble(checked);
    const http = assembleHttp(checked, core, { isDev, sharedSecrets: parsed.secrets });
    return { secrets: checked.secrets, core, http };
  });
  if (!isBuilding()) parts.get();
  const router = (): Router => parts.get().http.router;
  async function run<T>(
    work: (made: { core: Core; http: Http }) => Promise<T>,
    context?: unknown,
  ): Promise<T> {
    const made = parts.get();
    return made.http.serverless.run(() => work(made), { context });
  }
  let closing: Promise<void> | undefined;

  function sessionOf(who: Who): InSession {
    const { core, http } = parts.get();
    const subject = subjectOf(who, core.providers);
    if (subject) return (work) => runJob(core.userSessions, subject, work);
    const request = checkRequest(who);
    return async (work) => work(await contextOf(http.contexts, request));
  }

  return {
    handler: (req, res, next) =>
      serveNode(router(), req as IncomingMessage, res as ServerResponse, next),
    koa: () => (ctx, next) => serveKoa(router(), ctx, next),
    upgrade: (req, socket, head) => serveUpgrade(router(), req, socket, head),
    fetch: (request, next) =>
      run(
        () => serveWeb(router(), request, typeof next === 'function' ? (next as Next) : undefined),
        next,
      ),

    session: (req) =>
      run(async ({ core, http }) => {
        return (await core.access.status(await contextOf(http.contexts, req))).session;
      }),

    requireUser: (req, rules) =>
      run(({ core, http }) => {
        const { access, providers } = core;
        return requireUser({ access, providers, contexts: http.contexts }, req, rules);
      }),

    api: (who, path, init) =>
      run(({ core, http }) => {
        const { site, access } = core;
        const { proxy, rateLimit } = http;
        return callApi({ site, access, proxy, rateLimit }, sessionOf(who), path, init);
      }),

    accessToken: (who, name) =>
      run(async ({ core }) => {
        const { providers, access } = core;
        const provider = providers.pick(name ?? subjectOf(who, providers)?.provider.name);
        const inSession = sessionOf(who);
        const { tokens } = await inSession((context) => access.requireToken(context, provider));
        return tokens.accessToken;
      }),

    setClaims: (who, claims) =>
      run(({ core, http }) => {
        const { access, claimChanges, providers, storage } = core;
        return setClaims(
          { access, claimChanges, contexts: http.contexts, providers, storage },
          who,
          claims,
        );
      }),

    endSessions: (user) =>
      run(({ core }) => {
        const { providers, logouts } = core;
        const { provider, sub } = parseSubject(user, providers);
        return logouts.endSessions(provider, { sub }, 'host');
      }),

    webhook(options, handle) {
      const receiver = new Lazy(() => {
        const { secrets, core, http } = parts.get();
        const { store, leases } = core.storage;
        const { monitor } = core;
        const { serverless } = http;
        return webhookReceiver({ secrets, store, leases, monitor, serverless }, options, handle);
      });
      if (parts.value) receiver.get();
      return (ctx) => takeOver(ctx, parts.get().http.serverless.wrap(receiver.get()));
    },

    on(name, listener) {
      let stop: (() => void) | undefined;
      const forget = parts.whenCreated(({ core }) => (stop = core.monitor.on(name, listener)));
      return () => (stop ?? forget)();
    },

    close: async () => (closing ??= parts.value?.http.close()),
  };
}
