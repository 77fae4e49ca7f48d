import { host, segment, type Preset } from './preset.js';

export const authentik: Preset = {
  settings: { host, application: segment },
  issuer: '{host}/application/o/{application}/',
  scopes: ['openid', 'profile', 'email', 'offline_access'],
  // authentik's default mapping sets email_verified to false for everyone.
  dialect: { offlineConsent: true, lacksClaims: ['email_verified'] },
};
