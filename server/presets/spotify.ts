import type { Preset } from './preset.js';

export const spotify: Preset = {
  endpoints: {
    authorization: 'https://accounts.spotify.com/authorize',
    token: 'https://accounts.spotify.com/api/token',
    userinfo: 'https://api.spotify.com/v1/me',
    api: 'https://api.spotify.com/v1',
  },
  scopes: ['user-read-email'],
  appScopes: [],
  dialect: {
    clientAuth: 'basic',
    profile: {
      // Only `account_id` never changes, but existing users are already identified by `id`.
      claims: {
        sub: 'id',
        account_id: 'account_id',
        name: 'display_name',
        email: 'email',
        picture: 'images.0.url',
      },
    },
  },
};
