import { segment, type Preset } from './preset.js';

const GRAPH = 'https://graph.facebook.com/{version}';

export const facebook: Preset = {
  settings: { version: { ...segment, default: 'v24.0' } },
  endpoints: {
    authorization: 'https://www.facebook.com/{version}/dialog/oauth',
    token: `${GRAPH}/oauth/access_token`,
    userinfo: `${GRAPH}/me?fields=id,name,email,picture`,
    api: GRAPH,
  },
  scopes: ['public_profile', 'email'],
  appScopes: [],
  dialect: {
    clientAuth: 'body',
    // A wrong secret gets the code for an unknown error, so only the message identifies it.
    errorField: ['error.message', 'error.code'],
    errors: {
      'error validating client secret.': 'invalid_client',
      100: 'invalid_grant',
      101: 'invalid_client',
    },
    profile: { claims: { sub: 'id', name: 'name', email: 'email', picture: 'picture.data.url' } },
  },
};
