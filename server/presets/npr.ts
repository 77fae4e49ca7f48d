import type { Preset } from './preset.js';

const AUTHORIZATION = 'https://authorization.api.npr.org';
const IDENTITY = 'https://identity.api.npr.org';

export const npr: Preset = {
  endpoints: {
    authorization: `${AUTHORIZATION}/v2/authorize`,
    token: `${AUTHORIZATION}/v2/token`,
    device: `${AUTHORIZATION}/v2/device`,
    revocation: `${AUTHORIZATION}/v2/token/revoke`,
    userinfo: `${IDENTITY}/v2/user`,
    inherit: `${IDENTITY}/v2/user/inherit?temp_user={sub}`,
  },
  apis: {
    '/identity': IDENTITY,
    '/listening': 'https://listening.api.npr.org',
    '/station': 'https://station.api.npr.org',
    '/sponsorship': 'https://sponsorship.api.npr.org',
    '/api': 'https://api.npr.org',
  },
  scopes: [
    'identity.readonly',
    'identity.write',
    'listening.readonly',
    'listening.write',
    'localactivation',
  ],
  appScopes: [],
  dialect: {
    clientAuth: 'body',
    pkce: false,
    rename: { login_hint: 'email' },
    errors: { denied: 'access_denied', authorization_denied: 'access_denied' },
    requests: {
      // NPR advises two or three tries before a listener counts as signed out.
      refresh: { errors: { 401: 'invalid_grant_or_client' }, tries: { 401: 3 } },
      devicePoll: {
        params: { grant_type: 'device_code' },
        rename: { device_code: 'code' },
        repeat: ['scope'],
        // NPR documents the statuses, and an error's type may be just "error".
        errors: {
          400: 'expired_token',
          401: 'authorization_pending',
          authorization_pending: 'authorization_pending',
          access_denied: 'access_denied',
          expired_token: 'expired_token',
        },
      },
      revocation: { tokens: 'either', bearer: 'app' },
    },
    grants: {
      anonymous_user: { type: 'anonymous_user', identity: false, scoped: true },
      temporary_user: { type: 'temporary_user', identity: false, scoped: true },
      third_party: {
        type: 'third_party',
        identity: true,
        scoped: true,
        fields: { service: 'service', token: 'token' },
      },
      trade_in: {
        type: 'refresh_token',
        identity: true,
        fields: { token: 'refresh_token' },
        params: { token_type_hint: 'access_token' },
      },
    },
    // Reading the profile takes the identity.readonly scope, which an app need not ask for.
    profile: {
      optional: true,
      waitSeconds: 1,
      root: 'attributes',
      claims: { sub: 'id', email: 'email', given_name: 'firstName', family_name: 'lastName' },
    },
    forwardCaller: ['/v3/stations'],
  },
};
