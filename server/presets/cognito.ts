import { segment, type Preset } from './preset.js';

export const cognito: Preset = {
  settings: { region: segment, pool: segment },
  issuer: 'https://cognito-idp.{region}.amazonaws.com/{pool}',
  // Cognito always gives a refresh token, and has no offline_access scope.
  scopes: ['openid', 'profile', 'email'],
  dialect: {
    clientAuth: 'basic',
    claims: { groups: 'cognito:groups' },
    requests: {
      revocation: { tokens: 'refresh', clientAuth: 'basic' },
      logout: {
        rename: { post_logout_redirect_uri: 'logout_uri' },
        omit: ['id_token_hint'],
        fallback: { path: '/logout' },
      },
    },
  },
};
