import type { Preset } from './preset.js';

const API = 'https://www.bonjoro.com/api/v2';

export const bonjoro: Preset = {
  endpoints: { token: `${API}/oauth/2/token`, api: API },
  identity: false,
  grants: ['client_credentials'],
  dialect: {
    clientAuth: 'body',
    bodyFormat: 'json',
    grants: {
      client_credentials: {
        type: 'client_credentials',
        identity: false,
        fields: { clientId: 'client_id', clientSecret: 'client_secret' },
      },
    },
    // Bonjoro documents no refresh grant, so a refused refresh is permanent.
    requests: { refresh: { errors: { 401: 'invalid_grant' } } },
  },
};
