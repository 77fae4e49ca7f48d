import type { Context } from 'koa';
import { ERROR_PARAM, LOGIN_ROUTE } from '../../../shared/names.js';
import { asCloakroomError } from '../../base/errors.js';
import type { Monitor } from '../../base/monitor.js';
import { redirectUriOf, type Site } from '../../config/site.js';
import type { Attempt, BrowserLogins } from '../../flows/login/browser-login.js';
import { errorBody, statusOf } from '../../http/errors.js';
import type { LoginOptions, Provider } from '../../oauth/types.js';
import { setFailure } from '../middleware.js';
import { errorPage, popupPage } from '../pages.js';
import type { Attempts, BrowserAttempt } from './attempts.js';

/** A site that starts a login whenever nobody is signed in would loop for ever without this limit. */
const MAX_QUICK_FAILURES = 2;

export type Destination = Pick<BrowserAttempt, 'returnTo' | 'popup'>;

interface Parts {
  site: Site;
  logins: BrowserLogins;
  attempts: Attempts;
  monitor: Monitor;
}

/** The replies with which a login in a browser starts and ends. */
export class LoginResponses {
  constructor(private readonly parts: Parts) {}

  /** Sends the browser to the provider. `extra` is kept in the attempt's cookie. */
  async start(
    ctx: Context,
    provider: Provider,
    extra: Omit<BrowserAttempt, keyof Attempt>,
    options?: LoginOptions,
  ): Promise<void> {
    const { site, logins, attempts } = this.parts;
    const { url, attempt } = await logins.start(provider, redirectUriOf(site, provider), options);
    attempts.add(ctx, { ...extra, ...attempt });
    redirect(ctx, url);
  }

  /** Ends a login where it began, with the failure, if there was one, as an error code. */
  end(ctx: Context, login: BrowserAttempt, failure?: unknown): void {
    if (login.popup !== undefined) return this.endPopup(ctx, login, failure);

    const url = new URL(login.returnTo);
    if (failure) {
      const error = asCloakroomError(failure);
      // A 500 is the operator's to fix, and its message says how.
      if (statusOf(error) === 500 || this.parts.attempts.countFailure(ctx) > MAX_QUICK_FAILURES) {
        return this.showFailure(ctx, error, login);
      }
      // Appended as text, because URLSearchParams would respell the rest of the query.
      url.search += `${url.search ? '&' : ''}${ERROR_PARAM}=${error.code}`;
    }
    redirect(ctx, url.href);
  }

  endPopup(ctx: Context, { returnTo, popup = '' }: Destination, failure?: unknown): void {
    const error = failure ? setFailure(this.parts.monitor, ctx, failure) : undefined;
    const outcome = { attempt: popup, error: error?.code };
    this.parts.attempts.setOutcome(ctx, outcome);
    ctx.body = popupPage(ctx.res, outcome, new URL(returnTo).origin, error);
  }

  /** For a login with nowhere to go back to: a plain page, and a way to try again. */
  showFailure(
    ctx: Context,
    failure: unknown,
    { provider, returnTo }: { provider?: string; returnTo?: string },
  ): void {
    const error = setFailure(this.parts.monitor, ctx, failure);
    if (ctx.accepts('html', 'json') === 'json') {
      ctx.body = errorBody(error);
      return;
    }
    const query = provider && new URLSearchParams({ provider, ...(returnTo && { returnTo }) });
    ctx.body = errorPage(
      ctx.res,
      error,
      query ? `${this.parts.site.authUrl}${LOGIN_ROUTE}?${query}` : this.parts.site.home,
    );
  }
}

/** Unlike `ctx.redirect`, it leaves the address as it is spelled. */
export function redirect(ctx: Context, url: string): void {
  ctx.status = ctx.method === 'POST' ? 303 : 302;
  ctx.set('location', url);
}
