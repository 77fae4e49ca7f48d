import type { Preset } from './preset.js';

export const slack: Preset = {
  issuer: 'https://slack.com',
  endpoints: { revocation: 'https://slack.com/api/auth.revoke', api: 'https://slack.com/api' },
  scopes: ['openid', 'profile', 'email'],
  dialect: {
    clientAuth: 'body',
    // Slack sends all of these errors with status 200.
    errors: {
      bad_client_secret: 'invalid_client',
      invalid_client_id: 'invalid_client',
      invalid_code: 'invalid_grant',
      fatal_error: 'server_error',
      internal_error: 'server_error',
      ratelimited: 'temporarily_unavailable',
      request_timeout: 'temporarily_unavailable',
      service_unavailable: 'temporarily_unavailable',
    },
    requests: {
      // Slack does not document that each device has its own token, so none is revoked.
      revocation: {
        tokens: 'none',
        bearer: 'user',
        omit: ['token', 'token_type_hint'],
        errors: { invalid_auth: 'invalid_token', token_revoked: 'invalid_token' },
      },
    },
    lacksClaims: ['groups'],
    // The ID token says all that userinfo does.
    profile: false,
  },
};
