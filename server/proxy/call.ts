import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough } from 'node:stream';
import { wantsMore } from '../../shared/challenge.js';
import { CloakroomError } from '../../shared/errors.js';
import {
  GENERATION_HEADER,
  OPTIONAL_HEADER,
  PROVIDER_HEADER,
  TICKET_HEADER,
} from '../../shared/names.js';
import { inBackground } from '../base/background.js';
import { asCloakroomError } from '../base/errors.js';
import type { Monitor } from '../base/monitor.js';
import { wasClosed } from '../base/outbound-failures.js';
import type { Site } from '../config/site.js';
import type { Access } from '../flows/access/access.js';
import type { RequestContext } from '../flows/context.js';
import type { FreshTokens } from '../flows/refresh/fresh-tokens.js';
import { assertUnread, hasBody } from '../http/body.js';
import type { RequestContexts } from '../http/contexts.js';
import { sendError, statusOf } from '../http/errors.js';
import { isGone } from '../http/http2.js';
import { ALLOW_ORIGIN, EXPOSE_HEADERS, type Origins } from '../http/origins.js';
import { pathOf } from '../http/paths.js';
import type { RateLimiter } from '../http/rate-limit.js';
import { isEventStream, type Streams } from '../http/streams.js';
import type { Tickets } from '../http/tickets/tickets.js';
import type { Api } from './apis.js';
import { authorize, reauthorize, type Authorization } from './credential.js';
import { mayMeanDeadToken, statusFor400 } from './dead-token.js';
import { apiFailure, oversizeWarning } from './failures.js';
import { requestHeaders, responseHeaders } from './headers.js';
import { hasLinks, rewriteLinks } from './links.js';
import { addParams, hideParams, type Outgoing } from './params.js';
import { upstreamPath } from './path.js';
import { Relay, type RelayHooks } from './relay.js';
import type { Transport } from './transport.js';
import { HandshakeResponse } from './websocket.js';
import type { WriteBatcher } from './write-batcher.js';

/** RFC 9110, 9.2.1: these change nothing, so they may be sent again. */
const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];

export interface ProxyParts {
  access: Access;
  freshTokens: FreshTokens;
  rateLimit: RateLimiter;
  site: Site;
  streams: Streams;
  monitor: Monitor;
}

/** Who makes a call: a page, or the host's own code. */
export interface CallSource {
  contexts: Pick<RequestContexts, 'of' | 'ofStream'>;
  /** Absent for the host's code, which has no origin to check and takes no cookie. */
  browser?: { origins: Origins; tickets: Tickets };
}

/** What every call to one API shares. */
export interface Upstream {
  parts: ProxyParts;
  api: Api;
  transport: Transport;
  batcher: WriteBatcher;
}

/** One proxied call, from its checks to its reply's head. This is the hot path: no Koa here. */
export class ProxiedCall implements RelayHooks {
  #path = '';
  #context?: RequestContext;
  #authorization?: Authorization;
  /** Whether the call has been sent again with a new credential, and on a new socket. */
  #repeated = false;
  #reconnected = false;
  readonly #stopTimer;

  constructor(
    private readonly upstream: Upstream,
    private readonly source: CallSource,
    private readonly req: IncomingMessage,
    private readonly res: ServerResponse,
  ) {
    this.#stopTimer = upstream.parts.monitor.startTimer();
  }

  /** `rest` is what follows the API's prefix in the request's path and query. */
  start(rest: string): void {
    const { req, res } = this;
    const { api } = this.upstream;
    const origins = this.source.browser?.origins;
    try {
      if (origins?.handleCors(req, res)) return;
      origins?.checkCsrf(req);
      checkMethod(req, res, api);
      assertUnread(req);
      this.#path = upstreamPath(api, rest);
      void inBackground(this.#send());
    } catch (error) {
      this.#fail(error);
    }
  }

  beforeHead(status: number, incoming: IncomingHttpHeaders): Promise<number> | undefined {
    const { parts, api } = this.upstream;
    const connection = this.#authorization?.connection;
    if (status !== 400 || !api.provider || !connection || !this.#context) return undefined;
    const target = { provider: api.provider, connection };
    if (!mayMeanDeadToken(target, incoming)) return undefined;
    return statusFor400(parts, this.#context, target);
  }

  onHead(status: number, incoming: IncomingHttpHeaders): IncomingHttpHeaders | undefined {
    const { req, res } = this;
    const { parts, api } = this.upstream;
    const headers = responseHeaders(incoming, TICKET_HEADER in req.headers);
    const authorization = this.#authorization;
    const { credential, connection } = authorization ?? {};
    if (credential?.params) hideParams(headers, credential.params);
    if (hasLinks(headers)) rewriteLinks(headers, { ...api, origin: this.#origin }, parts.site);
    if (credential && (status === 400 || status === 431)) {
      const warning = oversizeWarning(api, credential.headers);
      if (warning) parts.monitor.log.warn({ event: 'large_token', api: api.prefix }, warning);
    }

    if (status === 401 && !wantsMore(incoming['www-authenticate'])) {
      const canRetry = credential?.onUnauthorized?.(incoming) && !this.#repeated;
      if (canRetry && !hasBody(req)) {
        this.#repeated = true;
        void inBackground(this.#send());
        return undefined;
      }
      // `bff.api` also repeats a call that had the app's own token.
      if (connection || (canRetry && !this.source.browser)) {
        headers[PROVIDER_HEADER] = api.provider?.name;
        // A body cannot be sent twice from here. Generation 0 tells the SDK to repeat it without a refresh.
        headers[GENERATION_HEADER] = canRetry ? '0' : `${connection?.generation}`;
        if (api.credential === 'optional') headers[OPTIONAL_HEADER] = '1';
      }
    }

    if (res.hasHeader(ALLOW_ORIGIN)) {
      headers[EXPOSE_HEADERS] = [res.getHeader(EXPOSE_HEADERS), ...Object.keys(headers)].join(', ');
    }
    if (this.source.browser?.tickets.sync(res)) headers['cache-control'] = 'private, no-store';
    if (authorization?.isPersonal && (status === 101 || isEventStream(incoming['content-type']))) {
      parts.streams.watch(res, async () =>
        reauthorize(parts.access, api, await this.source.contexts.ofStream(req), authorization),
      );
    }
    this.#stopTimer?.({ action: 'proxy', provider: api.provider?.name, api: api.prefix, status });
    return headers;
  }

  onNoReply(error: Error): void {
    const { req } = this;
    const isSafe = SAFE_METHODS.includes(req.method ?? '') && !hasBody(req);
    if (isSafe && !this.#reconnected && wasClosed(error)) {
      this.#reconnected = true;
      void inBackground(this.#send());
    } else {
      this.#fail(apiFailure(error, this.upstream.api, this.#origin));
    }
  }

  /** A user's grant may name a server of their own, in place of the configured one. */
  get #origin(): string {
    return this.#authorization?.credential.origin ?? this.upstream.api.origin;
  }

  #fail(thrown: unknown): void {
    const { parts, api } = this.upstream;
    const error = asCloakroomError(thrown);
    const status = statusOf(error);
    // Refreshes and the store report their own failures, and a refusal is not a failure.
    if (status === 500 || error.code.startsWith('api_')) {
      parts.monitor.failed('proxy', api.provider?.name, error);
    }
    this.#stopTimer?.({ action: 'proxy', provider: api.provider?.name, api: api.prefix, status });
    this.source.browser?.tickets.sync(this.res);
    sendError(this.res, error);
  }

  /** Never rejects. */
  async #send(): Promise<void> {
    const { req } = this;
    const { parts, api } = this.upstream;
    try {
      const found = this.source.contexts.of(req);
      const context = (this.#context = found instanceof Promise ? await found : found);
      const url = api.origin + pathOf(this.#path);
      const call = { method: req.method ?? 'GET', url, caller: context.caller };
      const { credential } = (this.#authorization = await authorize(
        parts.access,
        api,
        context,
        call,
      ));

      let outgoing: Outgoing = {
        path: this.#path,
        headers: requestHeaders(req.headers, api, credential.headers),
      };
      if (credential.params) outgoing = await addParams(req, outgoing, credential.params);
      if (!isGone(this.res) && !this.res.headersSent) this.#dispatch(call.method, outgoing);
    } catch (error) {
      this.#fail(error);
    }
  }

  #dispatch(method: string, { path, headers, body }: Outgoing): void {
    const { req, res } = this;
    const { api, transport, batcher } = this.upstream;
    const origin = this.#origin;
    try {
      transport.send(
        {
          origin,
          method,
          path,
          headers,
          body: body ?? (hasBody(req) ? uploadOf(req, res) : null),
          upgrade: res instanceof HandshakeResponse ? 'websocket' : null,
          isMounted: origin === api.origin,
          isRepeat: this.#reconnected,
        },
        new Relay(res, batcher, this),
      );
    } catch (error) {
      this.onNoReply(error as Error);
    }
  }
}

function checkMethod(
  { method = '' }: IncomingMessage,
  res: ServerResponse,
  { methods }: Api,
): void {
  // TRACE has the API echo the request, and with it the credential.
  if (method !== 'TRACE' && (!methods || methods.includes(method))) return;
  if (methods) res.setHeader('allow', methods.join(', '));
  throw new CloakroomError('method_not_allowed', `${method} is not let through to this API.`);
}

/**
 * A browser finishes its upload before it reads the answer, so when the API answers early or not at
 * all, the rest must be drained. Given the request itself, undici would destroy it instead.
 */
function uploadOf(req: IncomingMessage, res: ServerResponse): PassThrough {
  const upload = new PassThrough();
  res.once('close', () => req.unpipe(upload).resume());
  return req.pipe(upload);
}
