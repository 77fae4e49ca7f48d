import { timingSafeEqual } from 'node:crypto';
import escape from 'escape-html';
import type { Context } from 'koa';
import type { Site } from '../../config/site.js';
import type { Cookies } from '../../http/cookies.js';
import { directionOf, primaryOf } from '../../http/language-tags.js';
import { setPageHeaders } from '../../routes/pages.js';
import { randomId } from '../../sessions/keys.js';
import { ACTIVATE_ROUTE, type PairingConfig, type PhoneStrings } from './config.js';
import { deviceName } from './device-name.js';
import type { OpenPairing } from './pairings.js';
import {
  confirmScreen,
  entryScreen,
  outcomeScreen,
  type Form,
  type FormError,
  type Outcome,
  type Screen,
} from './screens.js';
import { ENGLISH, TRANSLATIONS } from './strings.js';
import { STYLE } from './style.js';

const TOKEN = /^[\w-]{32}$/;

/** A request for one of the phone's pages, and the language that its address or form names. */
export interface Phone {
  ctx: Context;
  lang?: string;
}

/** Answers with the phone's pages, and knows a form of theirs when it comes back. */
export class PhonePages {
  readonly #style: string;
  readonly #choose: (wanted: string[]) => Language;
  readonly #cookie: string;

  constructor(
    { css = '', strings }: PairingConfig,
    private readonly site: Site,
    private readonly cookies: Cookies,
  ) {
    // Browsers hash a style with its line ends made alike.
    this.#style = STYLE + css.replace(/\r\n?/g, '\n');
    this.#choose = languageChooser(strings);
    this.#cookie = `${cookies.name}.activate`;
  }

  address(query: Record<string, string | undefined> = {}): string {
    const given = Object.entries(query).filter((entry): entry is [string, string] => !!entry[1]);
    const search = new URLSearchParams(given).toString();
    return `${this.site.authUrl}${ACTIVATE_ROUTE}${search && `?${search}`}`;
  }

  entry(phone: Phone, typed?: string, error?: FormError): void {
    this.#render(phone, (strings) => entryScreen(strings, this.#form(phone), typed, error));
  }

  confirm(phone: Phone, { userCode, signature, userAgent }: OpenPairing): void {
    const form = this.#form(phone, { user_code: userCode, v: signature });
    this.#render(phone, (strings) => confirmScreen(strings, form, userCode, deviceName(userAgent)));
  }

  /** `retry` is the code to offer again, after a failure that has left it good. */
  outcome(
    phone: Phone,
    outcome: Outcome,
    { retry, ...details }: { device?: string; code?: string; retry?: string } = {},
  ): void {
    const next = this.address({ user_code: retry, lang: phone.lang });
    this.#render(phone, (strings) => outcomeScreen(strings, outcome, { ...details, next }));
  }

  /** Only a page that we served to this browser has the token. Even `allowedOrigins` may not post. */
  isOwnForm({ req }: Context, token = ''): boolean {
    const { origin = this.site.origin, 'sec-fetch-site': from = 'same-origin' } = req.headers;
    if (origin !== this.site.origin || from !== 'same-origin' || !TOKEN.test(token)) return false;
    return this.#tokens(req).some((own) => timingSafeEqual(Buffer.from(own), Buffer.from(token)));
  }

  #form({ ctx, lang }: Phone, fields: Form['fields'] = {}): Form {
    // One for the browser, so that a second tab does not spoil the first one's form.
    const [known] = this.#tokens(ctx.req);
    const token = known ?? randomId();
    if (!known) this.cookies.set(ctx.res, this.#cookie, token);
    return { action: this.address(), fields: { ...fields, token, lang } };
  }

  #tokens(req: Context['req']): string[] {
    return this.cookies.values(req, this.#cookie).filter((value) => TOKEN.test(value));
  }

  #render({ ctx, lang }: Phone, draw: (strings: PhoneStrings) => Screen): void {
    const { tag, dir, strings } = this.#choose([lang ?? [], ctx.acceptsLanguages()].flat());
    const { name, title, html } = draw(strings);
    setPageHeaders(ctx.res, {
      style: this.#style,
      assets: [...this.site.origins],
      forms: 'anywhere',
    });
    ctx.body = `<!doctype html>
<html lang="${tag}" dir="${dir}"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1"><meta name="robots" content="noindex">
<title>${escape(title)}</title><style>${this.#style}</style>
<main data-screen="${name}">${html}</main></html>`;
  }
}

interface Language {
  tag: string;
  dir: 'ltr' | 'rtl';
  strings: PhoneStrings;
}

/** Gives the first of the `wanted` languages that we or the operator have words for, or English. */
function languageChooser(configured: PairingConfig['strings']): (wanted: string[]) => Language {
  const own = new Map(
    Object.entries(configured).map(([tag, strings]) => [tag.toLowerCase(), strings]),
  );
  const builtIn = new Map(Object.entries(TRANSLATIONS));
  const isKnown = (tag: string): boolean => tag === 'en' || own.has(tag) || builtIn.has(tag);
  return (wanted) => {
    const tags = wanted.flatMap((tag) => [tag.toLowerCase(), primaryOf(tag)]);
    const tag = tags.find(isKnown) ?? 'en';
    const primary = primaryOf(tag);
    const layers = [builtIn.get(primary) ?? own.get('en'), own.get(primary), own.get(tag)];
    const given = layers.flatMap((layer) => Object.entries(layer ?? {}));
    const strings = {
      ...ENGLISH,
      ...Object.fromEntries(given.filter(([, text]) => text !== undefined)),
    };
    return { tag, dir: directionOf(tag), strings };
  };
}
