import type { OutgoingHttpHeader, ServerResponse } from 'node:http';

/** These tell a CDN to keep a reply, whatever Cache-Control says. So does any `*-cdn-cache-control`. */
export const CDN_HEADERS = ['surrogate-control', 'edge-control', 'x-accel-expires'];

const SHARED_CACHE_DIRECTIVE = /^(?:public|private|s-maxage|proxy-revalidate)\b/i;

/** Keeps what a Cache-Control header says to the browser's cache, and forbids every shared one. */
export function privately(cacheControl: OutgoingHttpHeader | undefined): string {
  if (!cacheControl) return 'private';
  const directives = String(cacheControl).match(/[^\s,](?:"[^"]*"|[^,])*/g) ?? [];
  return ['private', ...directives.filter((text) => !SHARED_CACHE_DIRECTIVE.test(text))].join(', ');
}

/** Keeps a host's reply out of shared caches, whatever headers the host has set. */
export function keepPrivate(
  res: Pick<ServerResponse, 'getHeader' | 'getHeaderNames' | 'setHeader' | 'removeHeader'>,
): void {
  for (const name of res.getHeaderNames()) {
    if (CDN_HEADERS.includes(name) || name.endsWith('cdn-cache-control')) res.removeHeader(name);
  }
  // By default the browser must revalidate, so that it does not show the page after a logout.
  res.setHeader('cache-control', privately(res.getHeader('cache-control') ?? 'no-cache'));
  const vary = res.getHeader('vary');
  res.setHeader('vary', vary ? `${vary}, Cookie` : 'Cookie');
}

/** No cache may keep a reply that has a session in it. */
export function keepUnstored(res: Parameters<typeof keepPrivate>[0]): void {
  res.setHeader('cache-control', 'no-store');
  keepPrivate(res);
}
