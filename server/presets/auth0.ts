import { host, type Preset } from './preset.js';

export const auth0: Preset = {
  settings: { host },
  issuer: '{host}/',
  scopes: ['openid', 'profile', 'email', 'offline_access'],
  dialect: {
    clientAuth: 'body',
    requests: {
      revocation: { tokens: 'refresh' },
      // A tenant's metadata lists the standard logout endpoint only if the tenant has enabled it.
      logout: {
        fallback: {
          path: '/v2/logout',
          rename: { post_logout_redirect_uri: 'returnTo' },
          omit: ['id_token_hint'],
        },
      },
    },
  },
};
