import type * as OidcProvider from 'oidc-provider';
import type { Configuration } from 'oidc-provider';
import { CloakroomError } from '../../../shared/errors.js';
import { USER_SCOPES } from '../../presets/preset.js';
import { isLoopback } from '../loopback.js';
import { DEFAULT_AUDIENCE, describeResource, grantAll } from './grants.js';
import { GRANT_SECONDS, type Logins } from './logins.js';
import { devicePages, logoutPages, renderError } from './protocol-pages.js';
import type { State } from './state.js';

const HOUR = 3600;
const GRANT_TYPES = [
  'authorization_code',
  'refresh_token',
  'client_credentials',
  'urn:ietf:params:oauth:grant-type:device_code',
];

/** Beyond `none`, `login` and `consent`. The picker, which every login shows, answers them all. */
const MORE_PROMPTS = ['select_account', 'create'];

type Library = typeof OidcProvider;

interface OidcOptions {
  issuer: string;
  clientIds: string[];
  /** Login parameters beyond the standard ones, for the picker to show. */
  params: string[];
  state: State;
  logins: Logins;
}

/** oidc-provider is an optional peer, since production has no use for its 4 MB. */
export async function importProvider(): Promise<Library> {
  try {
    return await import('oidc-provider');
  } catch (cause) {
    if (!/MODULE_NOT_FOUND$/.test(String((cause as NodeJS.ErrnoException).code))) throw cause;
    const message =
      'The local provider needs one more package. Run:\n  npm install --save-dev oidc-provider@8';
    throw new CloakroomError('invalid_config', message, { cause });
  }
}

/** A real provider, except that nothing has to be registered with it. */
export function createOidc(library: Library, options: OidcOptions): OidcProvider.default {
  const provider = new library.default(options.issuer, {
    ...configure(options),
    interactions: { policy: promptPolicy(library) },
  });
  const { Client, Claims } = provider;
  Client.prototype.redirectUriAllowed = isLoopback;
  Client.prototype.postLogoutRedirectUriAllowed = isLoopback;
  // Claims are typed in at login, so no list of them can be made beforehand.
  Claims.prototype.result = async function () {
    return { ...this.available };
  };

  provider.on('access_token.issued', (token) => options.logins.issued(token));
  provider.on('client_credentials.issued', (token) => options.logins.issued(token));
  provider.on('server_error', (_, error) => console.error(error));
  provider.use(async (ctx, next) => {
    await next();
    // The standard's five seconds between polls would make a TV seem slow.
    if (ctx.body?.device_code) ctx.body.interval = 1;
  });
  return provider;
}

function promptPolicy({ interactionPolicy }: Library): OidcProvider.interactionPolicy.Prompt[] {
  const policy = interactionPolicy.base();
  for (const name of MORE_PROMPTS) {
    const prompt = new interactionPolicy.Prompt({ name, requestable: true });
    prompt.checks.length = 0;
    policy.add(prompt);
  }
  return policy;
}

function configure({ issuer, clientIds, params, state, logins }: OidcOptions): Configuration {
  return {
    adapter: (kind) => state.records.adapter(kind),
    clients: clientIds.map((clientId) => ({
      client_id: clientId,
      client_secret: state.secret,
      grant_types: GRANT_TYPES,
      redirect_uris: [issuer],
    })),
    clientBasedCORS: () => false,
    jwks: { keys: [state.key] },
    cookies: {
      keys: [state.secret],
      // Cookies know no ports, so these lie beside the app's own.
      names: { session: 'dev-provider', interaction: 'dev-login', resume: 'dev-resume' },
      long: { httpOnly: true, sameSite: 'lax' },
    },
    discovery: { userinfo_endpoint: `${issuer}/userinfo` },
    // Those that it lists. Any other is granted too, as a resource's.
    scopes: USER_SCOPES,
    extraParams: [...new Set(['audience', ...params])],

    findAccount(_, sub, token) {
      const { given = { sub } } = logins.find(token?.grantId) ?? {};
      return { accountId: sub, claims: () => logins.claimsOf(given) };
    },
    extraTokenClaims(_, token) {
      const login = 'grantId' in token ? logins.find(token.grantId) : undefined;
      // RFC 9470 has an API read the last two, to decide on a step-up.
      return (
        login && { ...logins.claimsOf(login.given), acr: login.acr, auth_time: login.authTime }
      );
    },
    loadExistingGrant: ({ oidc }) => grantAll(logins, oidc),
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
    expiresWithSession: () => false,
    ttl: {
      ...{ AccessToken: HOUR, ClientCredentials: HOUR, IdToken: HOUR, Interaction: HOUR },
      ...{ Grant: GRANT_SECONDS, RefreshToken: GRANT_SECONDS, Session: GRANT_SECONDS },
      DeviceCode: 600,
    },

    renderError,
    features: {
      devInteractions: { enabled: false },
      // The built-in one turns away a token that has an audience, as all of these do.
      userinfo: { enabled: false },
      clientCredentials: { enabled: true },
      dPoP: { enabled: true },
      // The policy is version 9's, which asks for one.
      revocation: { enabled: true, ...{ allowedPolicy: () => true } },
      // A client that has shown its secret may be anywhere, such as behind a test's own host name.
      pushedAuthorizationRequests: { allowUnregisteredRedirectUris: true },
      deviceFlow: { enabled: true, ...devicePages },
      rpInitiatedLogout: logoutPages,
      resourceIndicators: {
        defaultResource: () => DEFAULT_AUDIENCE,
        getResourceServerInfo: ({ oidc }, resource) => describeResource(logins, oidc, resource),
      },
    },
  };
}
