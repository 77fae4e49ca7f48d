import type { Preset } from './preset.js';

const OAUTH = 'https://www.linkedin.com/oauth';

export const linkedin: Preset = {
  issuer: OAUTH,
  endpoints: {
    authorization: `${OAUTH}/v2/authorization`,
    token: `${OAUTH}/v2/accessToken`,
    userinfo: 'https://api.linkedin.com/v2/userinfo',
    api: 'https://api.linkedin.com',
  },
  scopes: ['openid', 'profile', 'email'],
  // LinkedIn answers a code verifier with 401, and leaves the nonce out of its ID tokens.
  dialect: { clientAuth: 'body', pkce: false, nonce: false, lacksClaims: ['groups'] },
};
