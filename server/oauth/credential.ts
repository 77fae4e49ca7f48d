import { CloakroomError } from '../../shared/errors.js';
import { fill, mapValues } from '../base/data.js';
import type { Tokens } from '../base/grant.js';
import { moveTo, toPublic } from '../config/internal-url.js';
import type { Setup } from '../config/setup.js';
import { authServerOrigins } from './dialects/api-origin.js';
import { callerHeaders, lowerCased } from './dialects/shape.js';
import type { ApiCall, Credential } from './types.js';

export type CredentialBuilder = (
  tokens: Tokens,
  call: Omit<ApiCall, 'caller'> & Partial<ApiCall>,
  tenant?: string,
) => Credential | Promise<Credential>;

/** Builds the credential that carries a token to the provider's API. Runs on every proxied call. */
export function createCredentialBuilder(name: string, setup: Setup): CredentialBuilder {
  const { clientId, clientSecret, dialect, endpoints, origins } = setup;
  const { apiParams, tenants, forwardCaller } = dialect;
  const apiHeaders = Object.entries(lowerCased(dialect.apiHeaders));
  const isBearer = !JSON.stringify([apiHeaders, apiParams]).includes('{accessToken}');
  const allowed = dialect.apiPaths?.map(
    (path) => URL.parse(toPublic(origins, `${endpoints.api}${path}`))?.href,
  );
  // A method other than POST could put the client secret in a URL.
  const postOnly = JSON.stringify([apiParams]).includes('{clientSecret}');
  const tenantHeader = tenants?.header.toLowerCase();
  const nonces = new Map<string, string>();
  const serverOrigins = dialect.apiOrigin ? authServerOrigins(setup) : [];

  return ({ accessToken, dpopKey, apiOrigin }, call, tenant) => {
    const url = toPublic(origins, call.url);
    if (allowed && !allowed.includes(url)) {
      throw new CloakroomError(
        'not_allowed',
        `Only ${dialect.apiPaths?.join(' and ')} can be called at "${name}" (dialect.apiPaths).`,
      );
    }
    if (postOnly && call.method !== 'POST') {
      throw new CloakroomError('method_not_allowed', `Calls to "${name}" must be POSTs.`);
    }
    const values = { accessToken, clientId, clientSecret };
    const headers: Record<string, string> = isBearer
      ? { authorization: `Bearer ${accessToken}` }
      : {};
    for (const [header, template] of apiHeaders) headers[header] = fill(template, values);
    if (tenantHeader && tenant) headers[tenantHeader] = tenant;
    if (call.caller && forwardCaller?.some((path) => call.url.includes(path))) {
      Object.assign(headers, callerHeaders(call.caller));
    }

    const params = apiParams && mapValues(apiParams, (template) => fill(template, values));
    const addressed = apiOrigin && serverOrigins.find((origin) => url.startsWith(`${origin}/`));
    const origin = addressed && addressed !== apiOrigin ? apiOrigin : undefined;
    if (!dpopKey) return { headers, params, origin };

    const target = { method: call.method, url: moveTo(origin, url) };
    return import('./protocol/dpop.js').then(async ({ dpopCredential }) => {
      const bound = await dpopCredential(accessToken, dpopKey, target, nonces);
      return { ...bound, headers: { ...headers, ...bound.headers }, params, origin };
    });
  };
}
