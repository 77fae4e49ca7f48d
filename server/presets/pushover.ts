import { segment, type Preset } from './preset.js';

export const pushover: Preset = {
  settings: { subscription: segment },
  endpoints: {
    authorization: 'https://pushover.net/subscribe/{subscription}',
    api: 'https://api.pushover.net/1',
  },
  dialect: {
    key: { returnedAs: 'pushover_user_key', check: '/users/validate.json', checkMethod: 'POST' },
    apiParams: { token: '{clientSecret}', user: '{accessToken}' },
    // On other paths the app token acts for the operator, and anyone can subscribe.
    apiPaths: ['/messages.json', '/users/validate.json'],
  },
};
