import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parseConfig } from '../../server/config/parse.js';
import { CONFIG } from '../cli/fixtures.js';

const schema = createRequire(import.meta.url)('cloakroom-bff/schema.json');
const keywords = ['allowComments', 'allowTrailingCommas'];
const validate = new Ajv({
  keywords,
  formats: { uri: URL.canParse },
  allowUnionTypes: true,
}).compile(schema);
const withProvider = (change: object) => ({
  providers: { main: { ...CONFIG.providers.main, ...change } },
});

test.each([
  { $schema: './schema.json', listen: '[::FFFF:127.0.0.1]:80', static: 'public' },
  { apis: { '/api': { target: 'https://api.example.com', methods: ['GET', 'post'] } } },
  { providers: { GitHub: { preset: 'github', clientId: 'a', clientSecret: 'b' } } },
  { store: 'rediss://cache.example.com', rateLimit: false, logger: 'warn', trustProxy: 1 },
  { allow: { emailDomains: ['example.com'] }, session: { sameSite: 'strict' } },
])('the schema accepts %j, as the server does', (change) => {
  const config = { ...CONFIG, ...change };
  expect(() => parseConfig(config)).not.toThrow();
  expect(validate(config) || validate.errors).toBe(true);
});

test('the schema accepts a variable in place of any string', () => {
  const config = { ...CONFIG, secrets: ['${A}'], store: '${B}', logger: '${C}', listen: 'a:${D}' };
  expect(validate(config) || validate.errors).toBe(true);
});

test('the schema accepts a variable in place of a number, a boolean, a list or an item', () => {
  const config = {
    ...CONFIG,
    ...{ secrets: '${A}', trustProxy: '${B}', packagedApps: '${C}', rateLimit: '${D}' },
    ...{ session: { idleSeconds: '${E}' }, allowedOrigins: ['${F}'] },
  };
  expect(validate(config) || validate.errors).toBe(true);
});

test.each(['script-tag', 'react-vite', 'tv'])('the schema accepts the %s example', (name) => {
  const config = JSON.parse(readFileSync(`examples/${name}/cloakroom.json`, 'utf8'));
  expect(validate(config) || validate.errors).toBe(true);
});

test.each([
  { publicUrl: undefined },
  { publicURL: 'https://app.example.com' },
  { secrets: ['short'] },
  { secrets: CONFIG.secrets[0] },
  { store: 'mysql://db' },
  { store: {} },
  { logger: 'loud' },
  { allow: 'everyone' },
  { listen: 3000 },
  { packagedApps: 'true' },
  { session: { idleSeconds: '60' } },
  { apis: { api: {} } },
  withProvider({ preset: 'gihub' }),
  withProvider({ scopes: 'openid email' }),
  withProvider({ dialect: { clientAuth: 'post' } }),
])('the schema rejects %j, as the server does', (change) => {
  const config = { ...CONFIG, ...change };
  expect(() => parseConfig(config)).toThrow('Invalid configuration');
  expect(validate(config)).toBe(false);
});
