import { expect, test } from 'vitest';
import { providerAddresses, providerSchema } from '../../server/config/provider.js';
import { providerOf } from './helpers.js';

const client = { clientId: 'id', clientSecret: 'secret' };
const standard = { ...client, issuer: 'https://id.example.com' };
const problems = (config: unknown) => providerSchema.safeParse(config).error?.issues ?? [];

test.each([
  [{}, ['issuer', 'clientId', 'clientSecret']],
  [{ issuer: 'nonsense', scopes: 'openid' }, ['issuer', 'scopes', 'clientId', 'clientSecret']],
  [{ ...client, endpoints: { authorization: 'https://id.example.com/a' } }, ['endpoints.token']],
  [{ ...standard, scopes: ['openid profile'] }, ['scopes.0']],
  [{ ...standard, params: { state: 'fixed' } }, ['params.state']],
  [{ ...standard, dpop: true, exposeToken: true }, ['dpop']],
  [{ ...standard, privateKey: 'MARKED' }, ['privateKey']],
  [{ ...standard, dialect: { clientAuth: 'private_key_jwt' } }, ['privateKey']],
  [
    { ...standard, dialect: { grants: { p: { type: 'password', identity: true } } } },
    ['dialect.grants.p.type'],
  ],
  [{ ...standard, settings: { host: 'MARKED' } }, ['settings.host']],
  [{ ...client, preset: 'MARKED' }, ['preset']],
  [{ ...client, preset: 'keycloak' }, ['settings.host', 'settings.realm']],
  [
    { ...client, preset: 'keycloak', settings: { host: 'MARKED@host', realm: '../MARKED', x: '' } },
    ['settings.host', 'settings.realm', 'settings.x'],
  ],
  [{ ...client, preset: 'npr', grants: ['MARKED'] }, ['grants']],
  [{ preset: 'pushover', identity: true }, ['settings.subscription', 'clientSecret', 'identity']],
  [{ preset: 'connectwise', settings: { host: 'example.com' } }, ['clientId']],
  [{ preset: 'looker', clientId: 'id' }, ['settings.host']],
  [null, ['']],
  [{ ...standard, preset: 'keycloak' }, []],
  [{ ...standard, clientSecret: undefined, dialect: { clientAuth: 'none' } }, []],
])('%j has problems at %j, and none quotes a value', (config, paths) => {
  const found = problems(config);
  expect(found.map(({ path }) => path.join('.'))).toEqual(paths);
  expect(found.map(({ message }) => message).join()).not.toContain('MARKED');
});

test('an address is listed under the key that gave it', () => {
  const config = {
    ...client,
    preset: 'auth0',
    settings: { host: 'http://id.example.com/' },
    endpoints: { userinfo: 'https://example.com/me' },
  };
  expect(providerAddresses(providerSchema.parse(config))).toEqual([
    [['settings'], 'http://id.example.com/'],
    [['endpoints', 'userinfo'], 'https://example.com/me'],
  ]);
});

test('overriding one lesser endpoint keeps the rest of the preset', () => {
  const provider = providerOf({
    ...client,
    preset: 'github',
    endpoints: { userinfo: 'https://example.com/me' },
  });
  expect(provider.apis).toEqual({ '': 'https://api.github.com' });
});

test("a moved preset's calls to its API move with it", () => {
  const endpoints = { token: 'http://127.0.0.1:1/token', userinfo: 'http://127.0.0.1:2/v2/user' };
  const config = providerSchema.parse({
    preset: 'npr',
    clientId: 'id',
    clientSecret: 'secret',
    endpoints,
  });
  const addresses = providerAddresses(config).map(([, url]) => url);
  expect(addresses).toEqual([
    'http://127.0.0.1:2/v2/user/inherit?temp_user={sub}',
    ...Object.values(endpoints),
  ]);
});

test("Looker's API is on its own host unless told otherwise", () => {
  const provider = providerOf({
    preset: 'looker',
    clientId: 'id',
    settings: { host: 'demo.looker.com' },
  });
  expect(provider.apis).toEqual({ '': 'https://demo.looker.com/api/4.0' });
});
