import { createDecipheriv, createHash } from 'node:crypto';
import { parse, serialize, type SerializeOptions } from 'cookie';
import type { Context } from 'koa';
import { NO_TICKET, TICKET_HEADER } from '../../../shared/names.js';
import { TICKET_SECONDS, type Cookies } from '../../http/cookies.js';
import { isPackagedOrigin } from '../../http/origins.js';
import type { NprProxyConfig } from './config.js';

const IV_BYTES = 16;

/** Whether this could be a token of NPR's, and so is fit to be sent there. */
export const isToken = (text: string): boolean => /^[\x21-\x7e]{8,1024}$/.test(text);

/** The PHP proxy's two cookies, and ours: which token the page was given, and a packaged app's ticket. */
export class NprCookies {
  readonly #key?: Buffer;

  constructor(
    private readonly cookies: Cookies,
    private readonly settings: NprProxyConfig,
    private readonly packagedApps: boolean,
  ) {
    const salt = settings.encryptionSalt;
    this.#key = salt === undefined ? undefined : createHash('sha256').update(salt).digest();
  }

  /**
   * The PHP cookie is URL-encoded base64 of an IV and AES-256-CTR text, and is not authenticated.
   * A damaged cookie mostly decrypts to bytes that no token has. NPR refuses the others.
   */
  readRefreshToken(ctx: Context): string | undefined {
    const value = this.#read(ctx, 'refresh_token');
    if (!this.#key || !value) return undefined;
    const base64 = value.replace(/%([\da-f]{2})/gi, (_, hex) => `${Buffer.from(hex, 'hex')}`);
    const bytes = Buffer.from(base64, 'base64');
    if (bytes.length <= IV_BYTES) return undefined;
    const decipher = createDecipheriv('aes-256-ctr', this.#key, bytes.subarray(0, IV_BYTES));
    const token = decipher.update(bytes.subarray(IV_BYTES)).toString('latin1');
    return isToken(token) ? token : undefined;
  }

  hasRefreshToken(ctx: Context): boolean {
    return Boolean(this.#read(ctx, 'refresh_token'));
  }

  clearRefreshToken(ctx: Context): void {
    this.#clear(ctx, 'refresh_token');
  }

  /** Readable by script, since that is how a PHP proxy's site learns of a login. */
  setAccessToken(ctx: Context, token: string, seconds: number): void {
    this.#write(ctx, 'access_token', token, seconds, this.settings.cookieDomain);
  }

  /** Only a page is given this cookie, and a sandboxed frame must not take it away. */
  clearAccessToken(ctx: Context): void {
    if (!this.isFromApp(ctx)) this.#clear(ctx, 'access_token');
  }

  noteHandedOut(ctx: Context, generation: number): void {
    this.#setOwn(ctx, 'npr', `${generation}`);
  }

  /** The generation of the last token that had reached this browser when it sent the request. */
  handedOut(ctx: Context): number | undefined {
    return Number(this.#jar(ctx)[this.#ownName(ctx, 'npr')]) || undefined;
  }

  /**
   * Answers a packaged app that knows only cookies, as one built on NPR's SDK does, by keeping its
   * header ticket in a cookie. Any sandboxed frame can claim such an app's origin, but a header
   * ticket is sealed with its own key, so a frame never reaches a page's session.
   */
  async withAppTicket(ctx: Context, handle: () => Promise<void>): Promise<void> {
    ctx.req.headers[TICKET_HEADER] = this.#jar(ctx)[this.#ownName(ctx, 'ticket')] ?? NO_TICKET;
    try {
      await handle();
    } finally {
      const issued = ctx.res.getHeader(TICKET_HEADER)?.toString();
      ctx.remove(TICKET_HEADER);
      if (issued) this.#setOwn(ctx, 'ticket', issued === NO_TICKET ? undefined : issued);
    }
  }

  isFromApp({ headers }: Context): boolean {
    return this.packagedApps && isPackagedOrigin(headers.origin);
  }

  #jar(ctx: Context): Record<string, string | undefined> {
    return this.isFromApp(ctx) ? parse(ctx.get('cookie')) : this.cookies.read(ctx.req);
  }

  #ownName(ctx: Context, name: string): string {
    return `${this.cookies.name}${this.isFromApp(ctx) ? '.app' : ''}.${name}`;
  }

  #setOwn(ctx: Context, name: string, value = ''): void {
    const maxAge = value ? TICKET_SECONDS : 0;
    this.#set(ctx, this.#ownName(ctx, name), value, { ...this.cookies.attributes, maxAge });
  }

  #read(ctx: Context, name: string): string | undefined {
    return this.#jar(ctx)[this.settings.cookiePrefix + name];
  }

  /** A request does not say whether a cookie belongs to the domain or to the host alone. */
  #clear(ctx: Context, name: string): void {
    if (this.#read(ctx, name) === undefined) return;
    for (const domain of new Set([this.settings.cookieDomain, undefined])) {
      this.#write(ctx, name, '', 0, domain);
    }
  }

  #write(ctx: Context, name: string, value: string, maxAge: number, domain?: string): void {
    const { secure } = this.cookies.attributes;
    this.#set(ctx, this.settings.cookiePrefix + name, value, { path: '/', domain, maxAge, secure });
  }

  /** An app's cookies get no SameSite, as with PHP: its calls are cross-site, and old TVs refuse `None`. */
  #set(ctx: Context, name: string, value: string, options: SerializeOptions): void {
    const sameSite = this.isFromApp(ctx) ? undefined : 'lax';
    ctx.append('set-cookie', serialize(name, value, { ...options, sameSite }));
  }
}
