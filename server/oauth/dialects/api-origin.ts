// For providers whose token reply gives the address of that connection's API.
import { originOf } from '../../config/internal-url.js';
import type { Setup } from '../../config/setup.js';

/** The provider's own origins. An API call to any of them goes to the connection's origin. */
export function authServerOrigins({ issuer, endpoints }: Setup): string[] {
  return [issuer, endpoints.token].flatMap((address) => originOf(address) ?? []);
}

/** The address that a reply names, if it is a bare origin and is trusted to receive tokens. */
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
