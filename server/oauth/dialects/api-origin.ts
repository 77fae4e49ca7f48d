// For a provider that says, with each connection's tokens, where that connection's API is.
import type { Setup } from '../../config/setup.js';

/** The provider's own origins. An API call that is addressed to one goes to the connection's. */
export function authServerOrigins({ issuer, endpoints }: Setup): string[] {
  return [issuer, endpoints.token].flatMap((address) => URL.parse(address ?? '')?.origin ?? []);
}

/** The origin that a reply names, if it is no more than that, and one where tokens may go. */
export function trustedOrigin(named: unknown, setup: Setup): string | undefined {
  const url = typeof named === 'string' && URL.parse(named);
  if (!url || url.href !== `${url.origin}/`) return undefined;
  const { origin, hostname } = url;
  const matches = (pattern: string): boolean => {
    if (pattern.includes('://')) return pattern === origin;
    if (origin !== `https://${hostname}`) return false;
    return pattern.startsWith('*.') ? hostname.endsWith(pattern.slice(1)) : hostname === pattern;
  };
  return [...authServerOrigins(setup), ...(setup.dialect.apiOrigin?.hosts ?? [])].some(matches)
    ? origin
    : undefined;
}
