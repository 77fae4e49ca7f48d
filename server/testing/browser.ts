import { parseSetCookie } from 'cookie';
import { CloakroomError } from '../../shared/errors.js';

const SAME_SITE = { strict: 'Strict', lax: 'Lax', none: 'None' } as const;
const TIMEOUT_MS = 30_000;

/** What Playwright's `context.addCookies` and `storageState` take. */
export interface TestCookie {
  name: string;
  value: string;
  domain: string;
  path: string;
  /** In seconds since 1970, or -1 for a session cookie. */
  expires: number;
  httpOnly: boolean;
  secure: boolean;
  sameSite: 'Strict' | 'Lax' | 'None';
}

/** A request that a browser would make next: a GET, or with a form, a POST. */
export interface PageRequest {
  url: URL;
  form?: URLSearchParams;
}

export interface PageResponse {
  status: number;
  headers: Headers;
  text: string;
  /** Where a redirect, or a form that submits itself, leads. */
  next?: PageRequest;
}

/** As much of a browser as a login needs. It keeps each origin's cookies apart. */
export class Browser {
  readonly #jars = new Map<string, Map<string, TestCookie>>();

  cookiesAt(origin: string): TestCookie[] {
    return [...(this.#jars.get(origin)?.values() ?? [])];
  }

  async open({ url, form }: PageRequest): Promise<PageResponse> {
    const cookie = this.cookiesAt(url.origin).map(({ name, value }) => `${name}=${value}`);
    const response = await fetch(url, {
      method: form ? 'POST' : 'GET',
      // As text, because under jsdom URLSearchParams is not the class that fetch knows.
      body: form?.toString(),
      headers: {
        accept: 'application/json, text/html',
        cookie: cookie.join('; '),
        ...(form && { 'content-type': 'application/x-www-form-urlencoded' }),
      },
      redirect: 'manual',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch((cause: unknown) => {
      const message = `Nothing answered at ${url.origin}. Is it running?`;
      throw new CloakroomError('network_error', message, { cause });
    });

    const { status, headers } = response;
    for (const line of headers.getSetCookie()) this.#storeCookie(url, line);
    const text = await response.text();
    const location = headers.get('location');
    return {
      status,
      headers,
      text,
      next: location ? { url: new URL(location, url) } : formIn(text),
    };
  }

  #storeCookie(url: URL, line: string): void {
    const set = parseSetCookie(line, { decode: (text) => text });
    const jar = this.#jars.get(url.origin) ?? new Map<string, TestCookie>();
    this.#jars.set(url.origin, jar);
    if (!set.value) return void jar.delete(set.name);
    jar.set(set.name, {
      name: set.name,
      value: set.value,
      domain: set.domain ? set.domain.replace(/^\.?/, '.') : url.hostname,
      path: set.path ?? '/',
      expires: set.maxAge ? Math.floor(Date.now() / 1000) + set.maxAge : -1,
      httpOnly: set.httpOnly ?? false,
      secure: set.secure ?? false,
      sameSite: typeof set.sameSite === 'string' ? SAME_SITE[set.sameSite] : 'Lax',
    });
  }
}

/** Reads a form that submits itself, as on the provider's `form_post` and the BFF's bounce page. */
function formIn(html: string): PageRequest | undefined {
  const action = /<form method="post" action="(http[^"]+)"/.exec(html)?.[1];
  if (!action) return undefined;
  const form = new URLSearchParams();
  for (const [, name = '', value = ''] of html.matchAll(/name="([^"]+)" value="([^"]*)"/g)) {
    form.append(name, value.replaceAll('&amp;', '&'));
  }
  return { url: new URL(action.replaceAll('&amp;', '&')), form };
}
