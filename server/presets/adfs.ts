import { host, segment, type Preset } from './preset.js';

export const adfs: Preset = {
  settings: { host },
  issuer: '{host}/adfs',
  // A scope that has not been granted for the resource ends the login.
  scopes: ['openid'],
  dialect: {
    clientAuth: 'body',
    // Microsoft documents both `code` and `device_code`.
    requests: { devicePoll: { params: { code: '{device_code}' } } },
    lacksClaims: ['email_verified'],
    // Its userinfo gives only the subject.
    profile: false,
  },
};

export const dynamics: Preset = {
  ...adfs,
  settings: { host, organization: host, version: { ...segment, default: '9.0' } },
  endpoints: { api: '{organization}/api/data/v{version}' },
  params: { resource: '{organization}/' },
};
