import type { IncomingHttpHeaders } from 'node:http';
import { CSRF_HEADER, TICKET_HEADER } from '../../shared/names.js';
import { CDN_HEADERS, privately } from '../http/caching.js';
import type { Api } from './apis.js';

/** RFC 9110, 7.6.1: these describe one connection, and stop at it. */
const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
];

const NOT_FOR_THE_API = new Set([
  ...HOP_BY_HOP,
  ...['host', 'expect', 'http2-settings', 'cookie', 'authorization', 'dpop', CSRF_HEADER],
  // An API may trust these headers from its proxy, so a page must not be able to set them.
  ...['forwarded', 'x-real-ip', 'x-original-url', 'x-rewrite-url'],
]);
/** Names that start with a colon are HTTP/2's request line. */
const NOT_FOR_THE_API_PREFIX = /^(?::|x-(?:forwarded|cloakroom)-)/;
const METHOD_OVERRIDES = ['x-http-method-override', 'x-http-method', 'x-method-override'];

const NOT_FOR_THE_BROWSER = new Set([
  ...HOP_BY_HOP,
  // These speak for the API's origin, and the browser would apply them to ours.
  ...['set-cookie', 'alt-svc', 'clear-site-data', 'strict-transport-security'],
  'service-worker-allowed',
  ...CDN_HEADERS,
]);
const NOT_FOR_THE_BROWSER_PATTERN = /^(?:access-control|x-cloakroom)-|cdn-cache-control$/;

export function requestHeaders(
  incoming: IncomingHttpHeaders,
  api: Api,
  credential: Record<string, string>,
): IncomingHttpHeaders {
  const headers = without(incoming, NOT_FOR_THE_API, NOT_FOR_THE_API_PREFIX);
  if (api.methods) for (const name of METHOD_OVERRIDES) headers[name] = undefined;
  return Object.assign(headers, credential, api.headers);
}

export function responseHeaders(
  incoming: IncomingHttpHeaders,
  ticketInHeader: boolean,
): IncomingHttpHeaders {
  const headers = without(incoming, NOT_FOR_THE_BROWSER, NOT_FOR_THE_BROWSER_PATTERN);
  headers['cache-control'] = privately(incoming['cache-control']);
  // So that the browser's own cache does not show one user's reply to the next.
  const vary = ticketInHeader ? `${TICKET_HEADER}, Origin` : 'Cookie, Origin';
  headers.vary = incoming.vary ? `${incoming.vary}, ${vary}` : vary;
  // Node refuses a file name that is not ASCII if it has already seen the length.
  if (headers['content-disposition']) return { 'content-disposition': '', ...headers };
  return headers;
}

function without(
  incoming: IncomingHttpHeaders,
  names: Set<string>,
  pattern: RegExp,
): IncomingHttpHeaders {
  const hopByHop = namedBy(incoming.connection);
  const headers: IncomingHttpHeaders = {};
  for (const name in incoming) {
    if (names.has(name) || pattern.test(name) || hopByHop?.has(name)) continue;
    headers[name] = incoming[name];
  }
  return headers;
}

/** The further headers that `Connection` declares to be hop-by-hop. */
function namedBy(connection: string | string[] | undefined): Set<string> | undefined {
  if (connection === undefined || connection === 'keep-alive') return undefined;
  const names = String(connection).split(',');
  return new Set(names.map((name) => name.trim().toLowerCase()));
}
