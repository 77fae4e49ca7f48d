import type { IncomingHttpHeaders } from 'node:http';
import type { Site } from '../config/site.js';
import type { Api } from './apis.js';

/** Each header that holds addresses, and where in it they are. Quoted text in a Link holds none. */
const PLACES = Object.entries({
  location: /^()(.+)/gs,
  'content-location': /^()(.+)/gs,
  link: /"(?:[^"\\]|\\.)*"?|(<)([^>]*)/g,
  refresh: /^([\d.\s]+[;,]\s*(?:url\s*=\s*)?['"]?)([^'"]+)/gi,
});

export function hasLinks(headers: IncomingHttpHeaders): boolean {
  return Boolean(
    headers.location ?? headers.link ?? headers['content-location'] ?? headers.refresh,
  );
}

/** Rewrites addresses under the API's target, so that the browser reaches them through the proxy. */
export function rewriteLinks(
  headers: IncomingHttpHeaders,
  api: Pick<Api, 'origin' | 'basePath' | 'prefix'>,
  site: Site,
): void {
  for (const [name, place] of PLACES) {
    const rewrite = (line: string): string =>
      line.replace(place, (whole, before?: string, address?: string) =>
        address ? before + (throughProxy(address, api, site) ?? address) : whole,
      );
    const value = headers[name];
    if (value) headers[name] = Array.isArray(value) ? value.map(rewrite) : rewrite(value);
  }
}

/** Keeps the address's form, absolute or from the root, and the spelling of all that follows. */
function throughProxy(
  address: string,
  { origin, basePath, prefix }: Pick<Api, 'origin' | 'basePath' | 'prefix'>,
  site: Site,
): string | undefined {
  const [authority = ''] = /^(?:https?:)?\/\/[^/?#]*/i.exec(address) ?? [];
  if (authority ? !isSameServer(authority, origin) : !address.startsWith('/')) return undefined;
  const path = address.slice(authority.length);
  const base = basePath.replace(/\/$/, '');
  const rest = path.slice(base.length);
  if (!path.startsWith(base) || /^[^/?#]/.test(rest)) return undefined;
  return (authority && site.origin) + site.subPath + prefix + rest;
}

/** An API behind its own TLS terminator often believes that it is on plain HTTP. */
function isSameServer(authority: string, origin: string): boolean {
  const named = URL.parse(authority, origin)?.origin;
  return named === origin || named?.replace('http:', 'https:') === origin;
}
