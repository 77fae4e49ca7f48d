// Tokens belong to the issuer and client that made them, whatever the configuration calls those.
import { peek, withoutUndefined } from '../base/data.js';
import type { ClientRegistration, Grant } from '../base/grant.js';
import { toPublic } from '../config/internal-url.js';
import type { Setup } from '../config/setup.js';

const WELL_KNOWN = /\/\.well-known\/(?:openid-configuration|oauth-authorization-server)/;

/** From the configuration alone, so that telling whose a session is never waits for discovery. */
export function registrationOf({ clientId, issuer, endpoints }: Setup): ClientRegistration {
  return withoutUndefined({
    clientId,
    issuer: normalizeUrl(issuer ?? endpoints.discovery?.replace(WELL_KNOWN, '')),
    endpoint: normalizeUrl(endpoints.token ?? URL.parse(endpoints.api ?? '')?.origin),
  });
}

/** A grant that names no parties is known by its ID token. With neither, it is taken for ours. */
export function isIssuedTo(
  ours: ClientRegistration,
  { parties, tokens }: Pick<Grant, 'parties' | 'tokens'>,
  setup: Setup,
): boolean {
  if (parties) {
    if (parties.clientId !== ours.clientId) return false;
    return isSameServer(parties, ours) || isSameServer(withPublicOrigins(parties, setup), ours);
  }
  const { iss, aud } = peek(tokens.idToken);
  if (typeof iss !== 'string') return true;
  return [aud].flat().includes(ours.clientId) && mayBeIssuer(toPublic(setup.origins, iss), setup);
}

/** Before `internalUrl` was set, the configuration may have named the provider by that address. */
function withPublicOrigins(
  { issuer, endpoint }: ClientRegistration,
  { origins }: Setup,
): ClientRegistration {
  return {
    issuer: issuer && toPublic(origins, issuer),
    endpoint: endpoint && toPublic(origins, endpoint),
  };
}

function isSameServer(a: ClientRegistration, b: ClientRegistration): boolean {
  if (a.issuer && b.issuer) return a.issuer === b.issuer;
  if (a.endpoint === b.endpoint) return true;
  // One side gives the provider by its issuer, and the other by its endpoints.
  const [issuer, endpoint] = a.issuer ? [a.issuer, b.endpoint] : [b.issuer, a.endpoint];
  return issuer !== undefined && Boolean(endpoint?.startsWith(`${issuer}/`));
}

function mayBeIssuer(named: string, { issuer, dialect }: Setup): boolean {
  if (
    !issuer ||
    normalizeUrl(named) === normalizeUrl(issuer) ||
    dialect.issuerAliases?.includes(named)
  )
    return true;
  // A multi-tenant server signs with the tenant's id, however the configuration names the tenant.
  return Boolean(dialect.issuerTenantClaim) && isTenantOf(issuer, named);
}

/** Whether `named` is on the issuer's host, where the tenant's id may stand for its name. */
export function isTenantOf(issuer: string, named: string): boolean {
  const [expected, actual] = [new URL(issuer), URL.parse(named)];
  const id = /^\/([\da-f-]{36})\//.exec(actual?.pathname ?? '')?.[1];
  const byId = id && expected.origin.replace(/(?<=\/\/)[^.]+(?=(\.[a-z]+){2}$)/, id);
  return actual?.origin === expected.origin || (actual !== null && actual.origin === byId);
}

function normalizeUrl(address: string | undefined): string | undefined {
  return URL.parse(address ?? '')?.href.replace(/\/$/, '');
}
