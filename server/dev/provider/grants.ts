import type { Grant, KoaContextWithOIDC, ResourceServer } from 'oidc-provider';
import type { DevUser } from '../../config/dev.js';
import type { Logins } from './logins.js';

/** The `aud` of an access token for which no resource or audience was asked. */
export const DEFAULT_AUDIENCE = 'urn:cloakroom:api';

type Oidc = KoaContextWithOIDC['oidc'];

declare module 'oidc-provider' {
  // Members that oidc-provider's published types leave out.
  export default interface Provider {
    ResourceServer: new (identifier: string, info: ResourceServer) => ResourceServer;
    Claims: { prototype: { available: object; result(): Promise<object> } };
  }
}

const text = (value: unknown): string | undefined =>
  typeof value === 'string' ? value : undefined;

/** Accepts any resource with any scope. Its tokens are JWTs, which an API can check by itself. */
export function describeResource(logins: Logins, oidc: Oidc, resource: string): ResourceServer {
  const { Grant: grant } = oidc.entities;
  const audience = text(oidc.body?.audience) ?? logins.find(grant?.jti)?.audience;
  return {
    scope: text(oidc.params?.scope) ?? grant?.getResourceScope(resource) ?? '',
    audience: resource === DEFAULT_AUDIENCE ? audience : resource,
    accessTokenFormat: 'jwt',
  };
}

/**
 * Grants all that was asked, once a user has been picked. Each login gets a grant of its own, so
 * that signing out in one place leaves the others signed in.
 */
export async function grantAll(logins: Logins, oidc: Oidc): Promise<Grant | undefined> {
  const { provider, session, params = {} } = oidc;
  const clientId = String(params.client_id);
  const picked = oidc.result?.given as DevUser | undefined;
  // Only `prompt=none` uses the provider's own session. Any other login shows the picker.
  const given = picked ?? (oidc.prompts.has('none') && session && logins.sessionUser(session.uid));
  if (!given || !session) return undefined;
  logins.setSessionUser(session.uid, given);

  const scope = text(params.scope) ?? '';
  // The login's own token is for the default resource, whichever others were named.
  const { resourceServers = {} } = oidc;
  resourceServers[DEFAULT_AUDIENCE] ??= new provider.ResourceServer(DEFAULT_AUDIENCE, { scope });

  const grant = new provider.Grant({ accountId: given.sub, clientId });
  grant.addOIDCScope(scope);
  for (const resource of Object.keys(resourceServers)) grant.addResourceScope(resource, scope);
  logins.add({
    grantId: await grant.save(),
    clientId,
    given,
    audience: text(params.audience),
    acr: session.acr,
    authTime: session.loginTs,
  });
  return grant;
}
