import type { Context } from 'koa';
import { CloakroomError } from '../../../shared/errors.js';
import type { Monitor } from '../../base/monitor.js';
import type { Config } from '../../config/schema.js';
import { redirectUriOf, type Site } from '../../config/site.js';
import type { BindingRoutes } from '../../features/binding/routes.js';
import type { Pairings } from '../../features/pairing/pairings.js';
import type { Access } from '../../flows/access/access.js';
import type { BrowserLogins } from '../../flows/login/browser-login.js';
import type { Redemptions } from '../../flows/login/redemptions.js';
import { readFields } from '../../http/body.js';
import type { CallerReader } from '../../http/caller.js';
import type { RequestContexts } from '../../http/contexts.js';
import type { Cookies } from '../../http/cookies.js';
import type { RateLimiter } from '../../http/rate-limit.js';
import type { Tickets } from '../../http/tickets/tickets.js';
import type { Provider } from '../../oauth/types.js';
import type { Ticket } from '../../sessions/keys.js';
import { bouncePage } from '../pages.js';
import type { Attempts, BrowserAttempt, PairedLogin } from './attempts.js';
import { redirect, type LoginResponses } from './responses.js';

/** Marks a response that has been through the bounce page, so that it never goes twice. */
const BOUNCED = 'cloakroom_bounced';

/** How a callback went. Without a `login`, it belongs to none that this browser has under way. */
interface CallbackResult {
  login?: BrowserAttempt;
  ticket?: Ticket;
  error?: unknown;
}

interface Parts {
  site: Site;
  limits: Config['limits'];
  cookies: Cookies;
  tickets: Tickets;
  attempts: Attempts;
  logins: BrowserLogins;
  pairings: Pairings;
  redemptions: Redemptions;
  callerOf: CallerReader;
  responses: LoginResponses;
  rateLimit: RateLimiter;
  access: Access;
  contexts: RequestContexts;
  monitor: Monitor;
  binding?: BindingRoutes;
}

/** Receives the provider's response to a login. */
export class Callbacks {
  constructor(private readonly parts: Parts) {}

  async handle(ctx: Context, providers: Provider[]): Promise<void> {
    const result = await this.take(ctx, providers);
    const { responses } = this.parts;
    if (result?.login) responses.end(ctx, result.login, result.error);
    else if (result) responses.showFailure(ctx, result.error, { provider: providers[0]?.name });
  }

  /**
   * Takes a response at an address that belongs to `providers`, and to no other (RFC 9700, 4.4.2).
   * Gives nothing if it has answered already, with the bounce page or a redirect.
   */
  async take(ctx: Context, providers: Provider[]): Promise<CallbackResult | undefined> {
    const { site, tickets, attempts, pairings, monitor } = this.parts;
    try {
      tickets.requireCookies(ctx.req);
      const response = await this.#readResponse(ctx);
      const bounced = response.has(BOUNCED);
      response.delete(BOUNCED);

      const own = attempts.list(ctx).filter((login) => providers.some(isFor(login)));
      const login = own.find(({ state }) => state === response.get('state'));
      const [provider] = login ? providers.filter(isFor(login)) : providers;

      if (provider && !bounced && this.#lacksCookies(ctx, login)) {
        response.set(BOUNCED, '1');
        ctx.body = bouncePage(ctx.res, site, redirectUriOf(site, provider), response);
        return undefined;
      }
      // Some providers leave the state out of a refusal. Nothing is spent by passing the news on.
      const refused = response.has('error') && !response.has('state') ? own[0] : undefined;
      const unscoped = response.get('error') === 'invalid_scope' && (login ?? refused);
      if (provider && unscoped && unscoped.fallback)
        return await this.#restart(ctx, provider, unscoped);
      if (provider && login?.paired)
        return await this.#pair(ctx, provider, login, login.paired, response);
      if (provider && login) return await this.#finish(ctx, provider, login, response);

      // Back, a bookmark or a restored tab has brought a used address. The user wants the app.
      if (!response.has('error') && (await this.#isConnected(ctx, providers))) {
        return void redirect(ctx, site.home);
      }
      // The phone is about to say that the code is spent, and the TV should say the same.
      if (refused?.paired) await pairings.decline(refused.paired.deviceCode);
      const error = refused ? refusal() : staleCallback(site);
      // Anyone could have written these words, so the log has them and the user does not.
      monitor.failed('login', provider?.name, (refused && provider?.refusalIn(response)) ?? error);
      return { login: refused, error };
    } catch (error) {
      return { error };
    }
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
    await this.parts.rateLimit('login', context.caller.address);
    attempts.remove(ctx, login);
    try {
      const ticket = await this.parts.logins.finish(login, callback, context);
      tickets.issue(ctx.res, ticket);
      // A session that has kept its ticket is bound already, or was never offered that.
      if (ticket.id !== context.ticket?.id) await this.parts.binding?.offer(ctx.res, ticket);
      return { login, ticket };
    } catch (error) {
      return { login, error };
    }
  }

  /** As `#finish`, but the grant is left for another device, and this browser's session is left alone. */
  async #pair(
    ctx: Context,
    provider: Provider,
    login: BrowserAttempt,
    { deviceCode }: PairedLogin,
    response: URLSearchParams,
  ): Promise<CallbackResult> {
    const { site, pairings, attempts, callerOf } = this.parts;
    const { state, proof } = login;
    const caller = callerOf(ctx.req);
    const callback = { redirectUri: redirectUriOf(site, provider), response, state, proof, caller };
    try {
      await this.parts.rateLimit('login', caller.address);
      attempts.remove(ctx, login);
      await this.parts.redemptions.once(state, response, async () => {
        await pairings.answer(deviceCode, provider, () => provider.finishLogin(callback));
        return undefined;
      });
      return { login };
    } catch (error) {
      return { login, error };
    }
  }

  /** Goes round once more, without the scope that was only a guess. */
  async #restart(ctx: Context, provider: Provider, login: BrowserAttempt): Promise<undefined> {
    const { site, logins, attempts, callerOf, rateLimit, monitor } = this.parts;
    await rateLimit('login', callerOf(ctx.req).address);
    const { url, attempt } = await logins.start(
      provider,
      redirectUriOf(site, provider),
      login.fallback,
    );
    attempts.add(ctx, { ...login, ...attempt });
    attempts.remove(ctx, login);
    monitor.log.info(
      { provider: provider.name },
      'the scopes were refused, so the login starts again without offline_access. Set "scopes" to save the detour.',
    );
    return void redirect(ctx, url);
  }

  async #isConnected(ctx: Context, providers: Provider[]): Promise<boolean> {
    const { access, contexts } = this.parts;
    const connections = await access.stored(await contexts.of(ctx.req));
    return connections.some(({ provider }) => providers.some(({ name }) => name === provider.name));
  }

  /** A cross-site POST brings no Lax cookie, and a cross-site redirect no Strict one. */
  #lacksCookies(ctx: Context, login: BrowserAttempt | undefined): boolean {
    if (!login) return ctx.method === 'POST';
    if (login.paired) return false;
    return (
      this.parts.cookies.sameSite === 'strict' && this.parts.tickets.read(ctx.req).length === 0
    );
  }

  async #readResponse(ctx: Context): Promise<URLSearchParams> {
    const { limits } = this.parts;
    if (ctx.method !== 'POST') return new URLSearchParams(ctx.querystring);
    const fields = Object.entries(await readFields(ctx.req, limits.bodyBytes));
    // Whatever the registered address has in its own query counts too.
    const response = new URLSearchParams(ctx.querystring);
    for (const [name, value] of fields) if (typeof value === 'string') response.set(name, value);
    return response;
  }
}

function isFor(login: BrowserAttempt): (provider: Provider) => boolean {
  return ({ name }) => name === login.provider;
}

function refusal(): CloakroomError {
  return new CloakroomError('access_denied', 'The provider refused the sign-in.');
}

function staleCallback({ home }: Site): CloakroomError {
  return new CloakroomError(
    'invalid_callback',
    `This sign-in has expired, was already used, or began where our cookie is not kept. Allow cookies, and start it again from ${home} (publicUrl).`,
  );
}
