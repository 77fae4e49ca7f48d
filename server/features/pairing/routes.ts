import type Router from '@koa/router';
import type { Context } from 'koa';
import { CloakroomError, type ErrorCode } from '../../../shared/errors.js';
import { hasCode } from '../../base/errors.js';
import type { Monitor } from '../../base/monitor.js';
import type { Config } from '../../config/schema.js';
import { redirectUriOf, type Site } from '../../config/site.js';
import type { BrowserLogins } from '../../flows/login/browser-login.js';
import { readFields, textField, type Fields } from '../../http/body.js';
import type { CallerReader } from '../../http/caller.js';
import type { Cookies } from '../../http/cookies.js';
import { networkOf, type RateLimiter } from '../../http/rate-limit.js';
import type { Providers } from '../../oauth/providers.js';
import type { Attempts, PairedLogin } from '../../routes/login/attempts.js';
import { redirect } from '../../routes/login/responses.js';
import { refuseMethod, setFailure } from '../../routes/middleware.js';
import { ACTIVATE_ROUTE, type PairingConfig } from './config.js';
import { deviceName, isDeviceName } from './device-name.js';
import { PhonePages, type Phone } from './pages.js';
import type { OpenPairing, Pairings } from './pairings.js';
import type { Outcome } from './screens.js';

const ENDINGS: Partial<Record<ErrorCode, Outcome>> = {
  access_denied: 'denied',
  not_allowed: 'notAllowed',
  code_expired: 'expired',
};
/** Of a code or a language. Both are shown or kept, and neither is ever this long. */
const MAX_FIELD = 40;

export interface ActivationParts {
  site: Site;
  limits: Config['limits'];
  cookies: Cookies;
  providers: Providers;
  pairings: Pairings;
  logins: BrowserLogins;
  attempts: Attempts;
  callerOf: CallerReader;
  rateLimit: RateLimiter;
  monitor: Monitor;
}

/** The phone's side of a paired device login. It never reads or writes the phone's own session. */
export class PairingRoutes {
  readonly #pages: PhonePages;

  constructor(
    pairing: PairingConfig,
    private readonly parts: ActivationParts,
  ) {
    this.#pages = new PhonePages(pairing, parts.site, parts.cookies);
  }

  mount(router: Router): void {
    router.register(ACTIVATE_ROUTE, ['GET', 'POST'], (ctx) => this.#serve(ctx));
  }

  /** For the short address. A redirect also brings whoever typed `www.` to where our cookies are. */
  forward(ctx: Context): void {
    if (ctx.method !== 'GET' && ctx.method !== 'HEAD') refuseMethod(ctx, ['GET']);
    redirect(ctx, this.parts.site.authUrl + ACTIVATE_ROUTE + ctx.search);
  }

  /** Tells the phone how the login ended that it made for a device. */
  end(ctx: Context, { lang, device, userCode }: PairedLogin, failure?: unknown): void {
    // By a redirect, so that a reload does not bring the provider's response again.
    if (failure) this.#fail({ ctx, lang }, failure, userCode);
    else redirect(ctx, this.#pages.address({ done: device || '-', lang }));
  }

  async #serve(ctx: Context): Promise<void> {
    const phone: Phone = { ctx };
    const posted = ctx.method === 'POST';
    let typed: string | undefined;
    try {
      const fields = posted ? await readFields(ctx.req, this.parts.limits.bodyBytes) : ctx.query;
      phone.lang = shortField(fields, 'lang');
      typed = shortField(fields, 'user_code');
      await (posted ? this.#act(phone, fields) : this.#show(phone, fields));
    } catch (error) {
      this.#fail(phone, error, typed);
    }
  }

  /** Opening a link decides nothing. */
  async #show(phone: Phone, fields: Fields): Promise<void> {
    const done = textField(fields, 'done');
    if (done)
      return this.#pages.ending(phone, 'approved', { device: isDeviceName(done) ? done : '' });
    if (!fields.user_code) return this.#pages.entry(phone);
    const pairing = await this.#find(phone, fields);
    if (pairing) this.#pages.confirm(phone, pairing);
  }

  async #act(phone: Phone, fields: Fields): Promise<void> {
    if (!this.#pages.isOwnForm(phone.ctx, textField(fields, 'token'))) {
      this.#refuse(
        phone,
        new CloakroomError(
          'csrf_failed',
          'A code was posted from elsewhere than our own page, or without its cookie.',
        ),
      );
      return this.#pages.entry(phone, '', 'staleForm');
    }
    const pairing = await this.#find(phone, fields);
    if (!pairing) return;
    const intent = textField(fields, 'intent');
    if (!intent) return this.#approve(phone, pairing);
    if (intent !== 'decline') return this.#pages.confirm(phone, pairing);
    await this.parts.pairings.decline(pairing.deviceCode);
    this.#pages.ending(phone, 'denied');
  }

  /** Gives nothing if it has answered, by asking for the code again. */
  async #find(phone: Phone, fields: Fields): Promise<OpenPairing | undefined> {
    const { pairings, callerOf } = this.parts;
    const typed = shortField(fields, 'user_code') ?? '';
    const network = networkOf(callerOf(phone.ctx.req).address);
    try {
      const pairing = await pairings.find(typed, textField(fields, 'v') ?? '', network);
      if (pairing) return pairing;
      phone.ctx.status = 400;
      this.#pages.entry(phone, typed, 'wrongCode');
    } catch (error) {
      if (!hasCode(error, 'rate_limited')) throw error;
      this.#refuse(phone, error);
      this.#pages.entry(phone, typed, 'tooManyGuesses');
    }
    return undefined;
  }

  /** An ordinary login, but for where its grant goes. */
  async #approve({ ctx, lang }: Phone, pairing: OpenPairing): Promise<void> {
    const { site, providers, logins, attempts, rateLimit, callerOf } = this.parts;
    const { deviceCode, userCode, userAgent } = pairing;
    const provider = providers.pick(pairing.provider);
    await rateLimit('login', callerOf(ctx.req).address);
    const { url, attempt } = await logins.start(provider, redirectUriOf(site, provider));
    const paired = { deviceCode, userCode, device: deviceName(userAgent), lang };
    attempts.add(ctx, { ...attempt, returnTo: site.home, paired });
    redirect(ctx, url);
  }

  #refuse({ ctx }: Phone, error: CloakroomError): void {
    this.parts.monitor.failed('login', undefined, error);
    setFailure(this.parts.monitor, ctx, error);
  }

  #fail(phone: Phone, failure: unknown, userCode?: string): void {
    const { code } = setFailure(this.parts.monitor, phone.ctx, failure);
    const ending = ENDINGS[code] ?? 'failed';
    if (ending === 'expired') phone.ctx.status = 400;
    this.#pages.ending(phone, ending, { code, retry: ending === 'failed' ? userCode : undefined });
  }
}

function shortField(fields: Fields, name: string): string | undefined {
  return textField(fields, name)?.trim().slice(0, MAX_FIELD);
}
