import type { IncomingMessage, ServerResponse } from 'node:http';
import { parse, serialize } from 'cookie';
import type { Config } from '../config/schema.js';
import type { Site } from '../config/site.js';
import { isPackagedOrigin } from './origins.js';

/** The longest that browsers keep a cookie. When a session ends is the server's decision. */
export const TICKET_SECONDS = 400 * 86_400;

/** Each cookie of one name may cost a read of the store. Browsers send the newest last. */
const MAX_SAME_NAME = 4;

const verbatim = (text: string): string => text;

/** The names and attributes of all of the BFF's cookies. */
export class Cookies {
  /** The ticket's cookie. The others add a suffix to it. */
  readonly name: string;
  readonly attributes: { httpOnly: true; secure: boolean; path: string; domain?: string };
  /** For the ticket. The cookies of a login must come back from the provider, so they are Lax. */
  readonly sameSite: 'lax' | 'strict';

  constructor({ secure, subPath }: Site, settings: Config['session']) {
    const { cookieDomain: domain } = settings;
    const hostOnly = secure && !domain;
    const prefix = hostOnly ? '__Host-Http-' : secure ? '__Secure-' : '';
    // `__Host-` demands the path "/", so the name is what keeps two BFFs on one host apart.
    this.name = prefix + (settings.cookieName ?? `cloakroom${subPath.replace(/\W/g, '-')}`);
    this.attributes = { httpOnly: true, secure, path: (!hostOnly && subPath) || '/', domain };
    this.sameSite = settings.sameSite.toLowerCase() === 'strict' ? 'strict' : 'lax';
  }

  /** Any sandboxed frame can claim a packaged app's origin, so its cookies never count. */
  read({ headers }: IncomingMessage): Record<string, string | undefined> {
    if (!headers.cookie || isPackagedOrigin(headers.origin)) return {};
    return parse(headers.cookie, { decode: verbatim });
  }

  /** Every value under one name: a parent domain's cookie can have the same name as ours. */
  values({ headers }: Pick<IncomingMessage, 'headers'>, name: string): string[] {
    if (!headers.cookie || isPackagedOrigin(headers.origin)) return [];
    const values: string[] = [];
    for (const pair of headers.cookie.split(';')) {
      const text = pair.trim();
      if (text[name.length] === '=' && text.startsWith(name))
        values.push(text.slice(name.length + 1));
    }
    return values.length > MAX_SAME_NAME ? values.slice(-MAX_SAME_NAME) : values;
  }

  /** Without `seconds`, the cookie lasts until the browser closes. Does nothing once headers are sent. */
  set(
    res: ServerResponse,
    name: string,
    value: string,
    seconds?: number,
    sameSite: Cookies['sameSite'] = 'lax',
  ): void {
    if (res.headersSent) return;
    const options = { ...this.attributes, maxAge: seconds, sameSite, encode: verbatim };
    res.appendHeader('set-cookie', serialize(name, value, options));
  }

  clear(res: ServerResponse, name: string): void {
    this.set(res, name, '', 0);
  }
}
