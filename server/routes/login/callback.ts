import type { ServerResponse } from 'node:http';
import type Router from '@koa/router';
import type { Context, Middleware } from 'koa';
import { CloakroomError } from '../../../shared/errors.js';
import { CALLBACK_ROUTE } from '../../../shared/names.js';
import { loginRequired } from '../../base/errors.js';
import type { Monitor } from '../../base/monitor.js';
import type { Config } from '../../config/schema.js';
import { ownCallbackOf, redirectUriOf, type Site } from '../../config/site.js';
import type { Access } from '../../flows/access/access.js';
import type { BrowserLogins } from '../../flows/login/browser-login.js';
import { readFields } from '../../http/body.js';
import type { RequestContexts } from '../../http/contexts.js';
import type { Cookies } from '../../http/cookies.js';
import { isNavigation } from '../../http/navigation.js';
import type { RateLimiter } from '../../http/rate-limit.js';
import type { Tickets } from '../../http/tickets/tickets.js';
import type { LoginOptions, Provider } from '../../oauth/types.js';
import type { Ticket } from '../../sessions/keys.js';
import type { StoredConnection } from '../../sessions/record.js';
import type { Pages } from '../pages/pages.js';
import type { Attempts, BrowserAttempt } from './attempts.js';
import type { CallbackVia } from './callback-via.js';
import { declined, staleCallback, type LostLogins } from './lost-logins.js';
import { redirect, type LoginResponses } from './responses.js';
import type { LoginStates, Restart } from './states.js';

/** Marks a response that has been through the bounce page, so that it never goes twice. */
const BOUNCED = 'cloakroom_bounced';

/** How a callback went. Without a `login`, it belongs to none that this browser has under way. */
interface CallbackResult {
  login?: BrowserAttempt;
  ticket?: Ticket;
  error?: unknown;
}

/** Takes the logins that a browser makes on behalf of another device. It answers the browser itself. */
export interface LoginReceiver {
  finish(
    ctx: Context,
    login: BrowserAttempt,
    provider: Provider,
    response: URLSearchParams,
  ): Promise<void>;
  /** For a refusal that came with no `state`. */
  refuse(ctx: Context, login: BrowserAttempt, error: CloakroomError): Promise<void>;
  /** For a response that came without its login's cookie. */
  startOver(ctx: Context): void;
}

/** Called for a reply that gives a browser the ticket of a new session. */
export type NewSessionHook = (res: ServerResponse, ticket: Ticket) => Promise<void>;

interface Parts {
  site: Site;
  limits: Config['limits'];
  cookies: Cookies;
  tickets: Tickets;
  attempts: Attempts;
  logins: BrowserLogins;
  states: LoginStates;
  via: CallbackVia;
  lostLogins: LostLogins;
  responses: LoginResponses;
  pages: Pages;
  rateLimit: RateLimiter;
  access: Access;
  contexts: RequestContexts;
  monitor: Monitor;
  receiver(): Promise<LoginReceiver>;
  onNewSession?: NewSessionHook;
}

/** Receives the provider's response to a login. */
export class Callbacks {
  constructor(private readonly parts: Parts) {}

  mount(router: Router, providers: Provider[]): void {
    router.register(`${CALLBACK_ROUTE}/:provider`, ['GET', 'POST'], (ctx) =>
      this.#handle(
        ctx,
        providers.filter(({ name }) => name === ctx.params.provider),
      ),
    );
  }

  /** For the providers that have a `redirectUri` of their own. */
  at(paths: Map<string, Provider[]>): Middleware {
    return (ctx, next) => {
      const providers = paths.get(ctx.path);
      return providers ? this.#handle(ctx, providers) : next();
    };
  }

  async #handle(ctx: Context, providers: Provider[]): Promise<void> {
    const result = await this.receive(ctx, providers);
    const { responses } = this.parts;
    if (result?.login) responses.end(ctx, result.login, result.error);
    else if (result) responses.showFailure(ctx, result.error, { provider: providers[0]?.name });
  }

  /**
   * Accepts a response at an address that belongs to `providers`, and to no other (RFC 9700, 4.4.2).
   * Gives `undefined` if the browser has been answered already.
   */
  async receive(ctx: Context, providers: Provider[]): Promise<CallbackResult | undefined> {
    const { site, tickets, attempts, states, via, pages } = this.parts;
    try {
      tickets.requireCookies(ctx.req);
      const response = await this.#readResponse(ctx);
      const elsewhere = via.destinationOf(response, providers);
      if (elsewhere) return void redirect(ctx, elsewhere);
      const bounced = response.has(BOUNCED);
      response.delete(BOUNCED);

      const state = response.get('state');
      const own = attempts.list(ctx).filter((login) => providers.some(isFor(login)));
      const login = own.find((one) => one.state === state);
      const lost = login ? undefined : states.open(state, providers);
      const known = login ?? lost;
      const provider = known ? providers.find(isFor(known)) : providers[0];

      if (provider && !bounced && this.#lacksCookies(ctx, login, lost)) {
        response.set(BOUNCED, '1');
        ctx.body = pages.bounce(ctx.res, ownCallbackOf(site, provider), response);
        return undefined;
      }
      if (provider && login) {
        via.unseal(response);
        return await this.#answerOwn(ctx, provider, login, response);
      }
      if (provider && lost) return await this.#answerLost(ctx, provider, lost, response);
      // Some providers leave the state out of a refusal. Showing the refusal spends no code.
      if (provider && own[0] && state === null && response.has('error'))
        return await this.#answerOwn(ctx, provider, own[0], response);
      return await this.#answerUnknown(ctx, providers, response);
    } catch (error) {
      return { error };
    }
  }

  /** For a login that this browser has under way. */
  async #answerOwn(
    ctx: Context,
    provider: Provider,
    login: BrowserAttempt,
    response: URLSearchParams,
  ): Promise<CallbackResult | undefined> {
    const { attempts, receiver, monitor } = this.parts;
    if (needsUser(login, response)) {
      attempts.remove(ctx, login);
      return { login, error: loginRequired() };
    }
    const refusal = provider.callbackError(response);
    const retry = refusal && (await retryOptions(provider, login, refusal));
    if (retry) return this.#retry(ctx, provider, login, retry);

    if (!response.has('state')) {
      const error = declined();
      monitor.failed('login', provider.name, refusal ?? error);
      return login.paired
        ? void (await (await receiver()).refuse(ctx, login, error))
        : { login, error };
    }
    if (login.paired) return void (await (await receiver()).finish(ctx, login, provider, response));
    return this.#finish(ctx, provider, login, response);
  }

  async #answerLost(
    ctx: Context,
    provider: Provider,
    lost: Restart,
    response: URLSearchParams,
  ): Promise<undefined> {
    const { receiver, lostLogins } = this.parts;
    if (lost.isPaired) return void (await receiver()).startOver(ctx);
    const connection = await this.#connectionTo(ctx, [provider]);
    await lostLogins.answer(ctx, provider, lost, {
      refusal: provider.callbackError(response),
      connection,
    });
  }

  /** For a state that says nothing of its page: it is forged, or from a release that sealed none. */
  async #answerUnknown(
    ctx: Context,
    providers: Provider[],
    response: URLSearchParams,
  ): Promise<CallbackResult | undefined> {
    const { site, monitor } = this.parts;
    if (!response.has('error') && (await this.#connectionTo(ctx, providers)))
      return void redirect(ctx, site.home);
    const error = staleCallback(site);
    monitor.failed('login', providers[0]?.name, error);
    return { error };
  }

  async #finish(
    ctx: Context,
    provider: Provider,
    login: BrowserAttempt,
    response: URLSearchParams,
  ): Promise<CallbackResult> {
    const { site, tickets, attempts, contexts } = this.parts;
    const context = await contexts.of(ctx.req);
    const callback = { redirectUri: redirectUriOf(site, provider), response };
    await this.parts.rateLimit('login', ctx.req);
    attempts.remove(ctx, login);
    try {
      const ticket = await this.parts.logins.finish(login, callback, context);
      tickets.issue(ctx.res, ticket);
      if (ticket.id !== context.ticket?.id) await this.parts.onNewSession?.(ctx.res, ticket);
      return { login, ticket };
    } catch (error) {
      return { login, error };
    }
  }

  async #retry(
    ctx: Context,
    provider: Provider,
    login: BrowserAttempt,
    options: LoginOptions,
  ): Promise<undefined> {
    const { responses, attempts, rateLimit } = this.parts;
    await rateLimit('login', ctx.req);
    await responses.start(ctx, provider, { ...login, isRetry: true }, options);
    attempts.remove(ctx, login);
  }

  async #connectionTo(ctx: Context, providers: Provider[]): Promise<StoredConnection | undefined> {
    const { access, contexts } = this.parts;
    const connections = await access.peek(await contexts.of(ctx.req));
    return connections.find(({ provider }) => providers.some(({ name }) => name === provider.name))
      ?.connection;
  }

  /** A cross-site POST brings no Lax cookie, and a cross-site redirect no Strict one. */
  #lacksCookies(
    ctx: Context,
    login: BrowserAttempt | undefined,
    lost: Restart | undefined,
  ): boolean {
    // If a login has lost its cookie twice, a gateway may have made that Strict.
    const mayBeStrict =
      lost?.isLast && ctx.get('sec-fetch-site') === 'cross-site' && isNavigation(ctx.req);
    if (!login) return ctx.method === 'POST' || Boolean(mayBeStrict);
    if (login.paired) return false;
    return (
      this.parts.cookies.sameSite === 'strict' && this.parts.tickets.read(ctx.req).length === 0
    );
  }

  async #readResponse(ctx: Context): Promise<URLSearchParams> {
    // A POST's query counts too, since the registered address may have one.
    const response = new URLSearchParams(ctx.querystring);
    if (ctx.method !== 'POST') return response;
    const fields = Object.entries(await readFields(ctx.req, this.parts.limits.bodyBytes));
    for (const [name, value] of fields) if (typeof value === 'string') response.set(name, value);
    return response;
  }
}

/** What to ask for in a new login, if that may succeed where this one has failed. */
async function retryOptions(
  provider: Provider,
  { proof, fallback, isRetry }: BrowserAttempt,
  error: CloakroomError,
): Promise<LoginOptions | undefined> {
  if (!fallback) return undefined;
  // Keycloak's answer to a login page that was left open while its user signed in elsewhere.
  if (error.message.includes('authentication_expired')) return isRetry ? undefined : fallback;
  // If the metadata cannot be read, the login ends with the provider's refusal.
  const retry = await provider.planRetry(proof, error).catch(() => undefined);
  return retry && { ...fallback, ...retry };
}

function isFor(login: { provider: string }): (provider: Provider) => boolean {
  return ({ name }) => name === login.provider;
}

/** OpenID Connect Core, 3.1.2.6: a silent login has found that the user would have to be asked. */
function needsUser({ fallback }: BrowserAttempt, response: URLSearchParams): boolean {
  return fallback?.params?.prompt === 'none' && /_required$/i.test(response.get('error') ?? '');
}
