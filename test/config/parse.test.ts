import { expect, test } from 'vitest';
import { createBff } from '../../server/index.js';
import { SECRET } from '../support/rig.js';

const main = { issuer: 'http://127.0.0.1:1', clientId: 'id', clientSecret: 'never-printed' };
const good = {
  publicUrl: 'https://app.example.com',
  secrets: [SECRET],
  store: 'memory',
  providers: { main },
};

function problems(config) {
  try {
    createBff(config).close();
    return [];
  } catch (error) {
    expect(error.code).toBe('invalid_config');
    expect(error.message).not.toContain('never-printed');
    return error.message
      .split('\n')
      .slice(1)
      .map((line) => line.trim());
  }
}

test('every problem is listed by its path, in one run, with no value printed', () => {
  expect(
    problems({
      publicUrl: 'http://app.example.com',
      secrets: ['never-printed', undefined],
      store: 'mysql://user:never-printed@db',
      providers: { main },
      apis: {
        '/api': { target: 'https://never-printed@api.example.com', provider: 'mian' },
        api: { target: 'https://api.example.com' },
      },
      alowedOrigins: [],
      rateLimit: { logn: 5 },
      session: { idleSeconds: '90d' },
    }).sort(),
  ).toEqual([
    'alowedOrigins: is not a setting; did you mean "allowedOrigins"?',
    'apis.api: must be a path such as /api',
    'apis["/api"].provider: names no provider; did you mean "main"?',
    'apis["/api"].target: must be an http:// or https:// address with no credentials, query or fragment',
    'publicUrl: uses plain HTTP beyond loopback; use https, or allowInsecureHttp',
    'rateLimit.logn: is not a setting; did you mean "login"?',
    'secrets[0]: must be at least 32 characters long',
    'secrets[1]: is required',
    'session.idleSeconds: must be of type number',
    expect.stringMatching(/^store: must be "file:DIR", a redis/),
  ]);
});

test.each([
  [{ providers: {} }, 'providers: needs at least one'],
  [{ providers: { constructor: main } }, 'reserved word'],
  [
    { providers: { main: { ...main, issuer: 'http://id.example.com' } } },
    'providers.main.issuer: uses plain HTTP',
  ],
  [
    { providers: { a: main, b: main }, apis: { '/api': { target: 'https://a.example' } } },
    'is required when there are several',
  ],
  [{ apis: { '/api': {} } }, 'apis["/api"].target: is required'],
  [{ apis: { '/auth/api': { target: 'https://a.example' } } }, 'must not lie under basePath'],
  [{ apis: { '/api': { target: 'https://a.example', headers: { a: 'x\r\ny' } } } }, 'on one line'],
  [{ allowedOrigins: ['*'] }, 'allowedOrigins[0]: must be one origin'],
  [{ allowedOrigins: ['null'] }, 'allowedOrigins[0]: must be one origin'],
  [{ allowedOrigins: ['https://a.example/app'] }, 'allowedOrigins[0]: must be one origin'],
  [{ allow: {} }, 'allow: needs at least one rule'],
  [{ allow: { emailDomain: ['a.example'] } }, 'did you mean "emailDomains"?'],
  [{ session: { cookieDomain: 'ample.com' } }, 'session.cookieDomain'],
  [{ store: 'cookie', packagedApps: true }, 'packagedApps: needs a store on the server'],
  [{ store: { get() {} } }, 'store: must be'],
  [{ trustProxy: ['nonsense'] }, 'trustProxy: must be'],
])('%j is refused: %s', (change, problem) => {
  expect(problems({ ...good, ...change })).toContainEqual(expect.stringContaining(problem));
});

test('plain HTTP is fine on loopback, or when asked for', () => {
  for (const publicUrl of ['http://localhost:3000', 'http://[::1]', 'http://app.localhost']) {
    expect(problems({ ...good, publicUrl })).toEqual([]);
  }
  expect(problems({ ...good, publicUrl: 'http://tv.example', allowInsecureHttp: true })).toEqual(
    [],
  );
});
