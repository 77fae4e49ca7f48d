import { CloakroomError } from '../../shared/errors.js';
import { mapValues } from '../base/data.js';
import type { Audience } from '../config/api.js';
import { toInternal } from '../config/internal-url.js';
import type { ProviderConfig } from '../config/provider-fields.js';
import { resolveSetup } from '../config/setup.js';
import { createCredentialBuilder } from './credential.js';
import { callbackRefusal } from './dialects/refusal.js';
import { lazyMethods } from './lazy-methods.js';
import { isIssuedTo, registrationOf } from './registration.js';
import { isForAnApi, isMisdirected } from './token-audience.js';
import type { Provider, ProviderLimits } from './types.js';

/** What the rest of the configuration says of a provider. */
interface ProviderContext {
  /** The `target` of the provider's API, so that a pasted key is tested where it will be used. */
  apiTarget?: string;
  audiences?: Audience[];
  defaultRedirectUri?: string;
}

/** Makes no request and loads no protocol code. Both wait for the first login or refresh. */
export function createProvider(
  name: string,
  config: ProviderConfig,
  limits: ProviderLimits,
  { apiTarget, audiences = [], defaultRedirectUri }: ProviderContext = {},
): Provider {
  const setup = { ...resolveSetup(config, apiTarget), audiences, defaultRedirectUri };
  const { exposeToken, identity, deviceLogin, loginParams, optionalScopes, redirectUri, dialect } =
    setup;
  // One API's `target` must not change the address of another API that has no `target`.
  const { apis } = apiTarget ? resolveSetup(config) : setup;
  const registration = registrationOf(setup);
  const credentialFor = createCredentialBuilder(name, setup);
  const flow = lazyMethods(async () =>
    (await import('./flows.js')).createFlows(name, setup, limits),
  );

  return {
    name,
    exposeToken,
    identity,
    deviceLogin,
    loginParams,
    optionalScopes,
    audiences,
    dialect,
    registration,
    redirectUri,
    apis: mapValues(apis, (address) => toInternal(setup.origins, address)),

    isIssuerOf: (grant) => isIssuedTo(registration, grant, setup),
    callbackError: (response) => callbackRefusal(name, setup, response),
    isForOtherAudience: (accessToken, audience) => isMisdirected(accessToken, audience, setup),
    isForAnApi: (grant) => isForAnApi(grant, setup),
    canRefresh: (tokens) => !dialect.key && tokens.refreshToken !== undefined,
    credential({ tokens, tenants, tenant }, call) {
      if (tenants && !tenant) {
        throw new CloakroomError(
          'tenant_required',
          `The connection to "${name}" has no tenant to act for.`,
        );
      }
      return credentialFor(tokens, call, tenant);
    },

    startLogin: flow('startLogin'),
    finishLogin: flow('finishLogin'),
    startDevice: flow('startDevice'),
    pollDevice: flow('pollDevice'),
    connect: flow('connect'),
    refresh: flow('refresh'),
    confirmClaims: flow('confirmClaims'),
    revoke: flow('revoke'),
    logoutUrl: flow('logoutUrl'),
    verifyLogoutToken: flow('verifyLogoutToken'),
    appCredential: flow('appCredential'),
    ...(!dialect.key && { identify: flow('identify') }),
    ...(!dialect.key && setup.endpoints.inherit && { inherit: flow('inherit') }),
  };
}
