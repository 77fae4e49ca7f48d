import { throwIfBffError } from '../bff.js';
import type { Client } from '../types.js';
import { check } from './checks.js';
import type { Link } from './documents.js';
import { NprError, parseDocument } from './errors.js';
import type { Abortable, NprClientOptions } from './types.js';

/** Each host is mounted under its first label, and `api.npr.org` itself under `api`. */
const NPR_ADDRESS = /^https?:\/\/(?:(identity|listening|station|sponsorship)\.)?api\.npr\.org\//i;
const TAKES_ADVERTISING_ID = /\/v2\/(recommendations|ratings|ads)(\?|$)/;

interface Call extends Abortable {
  method?: 'POST' | 'PUT' | 'DELETE';
  query?: Record<string, string | number | boolean | undefined>;
  json?: unknown;
  cache?: RequestCache;
}

/** A `path` is one below the BFF's mount, such as `/identity/v2/user`. */
export interface Transport {
  send(path: string, call: Call): Promise<Response>;
  document<T>(path: string, call: Call): Promise<T>;
}

export function createTransport(
  auth: Pick<Client, 'fetch'>,
  { baseUrl = '/npr', advertisingId }: NprClientOptions,
): Transport {
  async function send(path: string, { query = {}, json, ...init }: Call): Promise<Response> {
    const headers: Record<string, string> = {};
    if (json !== undefined) headers['content-type'] = 'application/json';
    if (advertisingId && TAKES_ADVERTISING_ID.test(path)) {
      headers['x-advertising-id'] = advertisingId;
    }
    const url = baseUrl.replace(/\/$/, '') + path + queryString(query);
    const response = await auth.fetch(url, { ...init, headers, body: JSON.stringify(json) });
    await throwIfBffError(response);
    if (!response.ok) throw new NprError(response, await response.text());
    return response;
  }

  async function document<T>(path: string, call: Call): Promise<T> {
    const response = await send(path, call);
    const body = await response.text();
    const parsed = parseDocument(body);
    if (!parsed) throw new NprError(response, body);
    return parsed as T;
  }

  return { send, document };
}

/** The path at which the BFF serves one of NPR's addresses. */
export function pathOfLink(link: Link | string | undefined): string {
  const href = (typeof link === 'string' ? link : link?.href) ?? '';
  const match = NPR_ADDRESS.exec(href);
  check(match, 'link', "an address of NPR's API; audio, images and pages need no BFF");
  // The link is parsed first, so that a ".." in it cannot reach another host's mount.
  const { pathname, search } = new URL(href);
  return `/${match[1]?.toLowerCase() ?? 'api'}${pathname}${search}`;
}

/** By hand, because an old TV's URLSearchParams takes no object. */
function queryString(query: NonNullable<Call['query']>): string {
  const pairs = Object.keys(query)
    .filter((name) => query[name] !== undefined)
    .map((name) => `${name}=${encodeURIComponent(String(query[name]))}`);
  return pairs.length > 0 ? `?${pairs.join('&')}` : '';
}
