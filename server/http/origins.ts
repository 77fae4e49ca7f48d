import type { IncomingMessage, ServerResponse } from 'node:http';
import { CloakroomError } from '../../shared/errors.js';
import {
  CSRF_HEADER,
  ERROR_HEADER,
  GENERATION_HEADER,
  PROVIDER_HEADER,
  TICKET_HEADER,
} from '../../shared/names.js';
import type { Site } from '../config/site.js';

export const ALLOW_ORIGIN = 'access-control-allow-origin';
export const EXPOSE_HEADERS = 'access-control-expose-headers';
const OWN_HEADERS = [
  ERROR_HEADER,
  PROVIDER_HEADER,
  GENERATION_HEADER,
  TICKET_HEADER,
  'retry-after',
];
const PREFLIGHT_SECONDS = 7200;

/** What TV engines send as the origin of an app that runs from `file://`. */
export function isPackagedOrigin(origin: string | undefined): boolean {
  return origin !== undefined && (origin === 'null' || origin.startsWith('file:'));
}

/** Which pages may call the BFF: the CSRF check, and CORS for the origins that pass it. */
export class Origins {
  constructor(
    private readonly site: Site,
    private readonly packagedApps: boolean,
  ) {}

  /** Sets the CORS headers. If this is a preflight, answers it too and returns true. */
  handleCors({ method, headers }: IncomingMessage, res: ServerResponse): boolean {
    const { origin } = headers;
    if (origin === undefined || origin === this.site.origin) return false;

    if (this.site.origins.has(origin)) {
      res.setHeader(ALLOW_ORIGIN, origin).setHeader('access-control-allow-credentials', 'true');
    } else if (this.packagedApps && isPackagedOrigin(origin)) {
      // With the wildcard, browsers refuse calls that carry cookies.
      res.setHeader(ALLOW_ORIGIN, '*');
    }
    const allowed = res.hasHeader(ALLOW_ORIGIN);
    if (allowed) res.setHeader(EXPOSE_HEADERS, OWN_HEADERS.join(', '));

    const wanted = headers['access-control-request-method'];
    if (method !== 'OPTIONS' || !wanted) return false;
    if (!allowed) throw foreignOrigin();
    res
      .writeHead(204, {
        'access-control-allow-methods': wanted,
        'access-control-allow-headers': headers['access-control-request-headers'] ?? CSRF_HEADER,
        'access-control-max-age': `${PREFLIGHT_SECONDS}`,
        vary: 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers',
      })
      .end();
    return true;
  }

  checkCsrf({ method, headers }: IncomingMessage): void {
    const { origin } = headers;
    if (origin !== undefined && !this.site.origins.has(origin)) {
      const packaged = this.packagedApps && isPackagedOrigin(origin) && TICKET_HEADER in headers;
      if (!packaged) throw foreignOrigin();
    }
    if (headers[CSRF_HEADER] === '1') return;
    // <img>, <audio>, EventSource and WebSocket cannot set a header.
    if ((method === 'GET' || method === 'HEAD') && this.#comesFromAllowedPage(headers)) return;
    throw new CloakroomError('csrf_failed', 'Send the header "X-CSRF: 1", as auth.fetch does.');
  }

  /** For calls that cannot carry `X-CSRF`. Refuses a call whose headers name a page that is not allowed. */
  checkOrigin({ headers }: IncomingMessage): void {
    const isShown = headers.origin ?? headers['sec-fetch-site'] ?? headers.referer;
    if (isShown !== undefined && !this.#comesFromAllowedPage(headers)) throw foreignOrigin();
  }

  #comesFromAllowedPage(headers: IncomingMessage['headers']): boolean {
    const fetchSite = headers['sec-fetch-site'];
    if (fetchSite === 'same-origin') return true;
    const page = headers.origin ?? URL.parse(headers.referer ?? '')?.origin;
    // One of our own pages, yet not "same-origin": another site has redirected the call.
    if (fetchSite && !headers.origin && page === this.site.origin) return false;
    return page !== undefined && this.site.origins.has(page);
  }
}

function foreignOrigin(): CloakroomError {
  return new CloakroomError(
    'csrf_failed',
    "This page's origin may not call the BFF. Check publicUrl, or add it to allowedOrigins.",
  );
}
