import { unverifiedClaims } from '../base/data.js';
import type { Grant } from '../base/grant.js';
import type { Audience } from '../config/api.js';
import type { Setup } from '../config/setup.js';

/**
 * Whether a token's `aud` names another configured audience and not the wanted one. When Auth0 will
 * not grant an audience, it returns a token for the login's audience instead.
 */
export function isMisdirected(
  accessToken: string,
  wanted: Audience,
  { audiences, params }: Setup,
): boolean {
  const stated = [unverifiedClaims(accessToken).aud].flat();
  const isFor = (audience: Partial<Audience>): boolean =>
    namesOf(audience).some((name) => stated.includes(name));
  return namesOf(wanted).length > 0 && !isFor(wanted) && [params, ...audiences].some(isFor);
}

/**
 * Whether the login's own token may be meant for an API. A login names its APIs' resources. If the
 * token request then names none, the provider may pick one (RFC 8707, 2.2), as oidc-provider does.
 */
export function isForAnApi(
  { tokens, resources, tokenIsForResources }: Grant,
  { audiences, params, issuer }: Setup,
): boolean {
  const own = namesOf(params);
  const apis = [...audiences.flatMap(namesOf), ...(resources ?? [])];
  // Auth0 adds its own userinfo address to any token's audience.
  const userinfo = URL.parse('/userinfo', issuer)?.href;
  const stated = [unverifiedClaims(tokens.accessToken).aud ?? []]
    .flat()
    .filter((name) => name !== userinfo);
  if (stated.length > 0) return stated.every((name) => apis.includes(name) && !own.includes(name));

  // An opaque token is the provider's own only if it has `openid` and userinfo accepted it.
  const named = resources ?? (tokens.inherited && audiences.some(({ resource }) => resource));
  if (!named || params.resource) return false;
  return tokenIsForResources ?? !tokens.scopes.includes('openid');
}

function namesOf({ resource, audience }: Partial<Audience>): unknown[] {
  return [resource ?? [], audience ?? []].flat();
}
