import { generateKeyPairSync } from 'node:crypto';
import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { advanceClock } from '../support/time.js';
import {
  caller,
  failureOf,
  login,
  plainConfig,
  providerOf,
  request,
  setUp,
  startIdp,
} from './helpers.js';

const apiCall = { method: 'GET', url: 'https://api.example.com/things', caller };

describe('a secret with punctuation', () => {
  const clientSecret = 'a+b/c:d$ =';

  test.each(['basic', 'basic-raw', 'body', 'none'])('works by %s', async (clientAuth) => {
    const { provider } = await setUp({ dialect: { clientAuth } }, { clientAuth, clientSecret });
    expect((await login(provider)).identity).toBe(true);
  });

  test('fails at a server that does not decode it, with an error that names the fix', async () => {
    const { provider } = await setUp({}, { clientAuth: 'basic-raw', clientSecret });
    expect((await failureOf(login(provider))).message).toMatch(
      /dialect\.clientAuth.*"basic-raw".*"body"/,
    );
  });

  test('is the only kind that such a server trips over', async () => {
    const { provider } = await setUp({}, { clientAuth: 'basic-raw', clientSecret: 'a-b_c.d' });
    expect((await login(provider)).identity).toBe(true);
  });
});

test('a provider that differs in every way needs only JSON', async () => {
  const idp = await startIdp();
  const reply = {
    body: {
      data: { access_token: 'a1', refresh_token: 'r1', expires_in: '60000', scope: 'read;write' },
    },
  };
  idp.intercept('token', () => reply);
  idp.intercept('refresh', () => reply);
  idp.intercept('userinfo', () => ({
    body: { data: { who: { no: 5 }, nick: 'Demo user', internal: 1 } },
  }));
  const provider = providerOf({
    ...plainConfig(idp, 'refresh', 'userinfo'),
    scopes: ['read', 'write'],
    dialect: {
      clientAuth: 'body',
      bodyFormat: 'json',
      scopeSeparator: ';',
      pkce: false,
      rename: { client_id: 'app_id', client_secret: 'app_key' },
      headers: { 'X-Version': '2' },
      tokenParams: { region: 'eu' },
      requests: { refresh: { repeat: ['scope'], omit: ['region'] } },
      replyRoot: 'data',
      expiresInUnit: 'milliseconds',
      profile: { root: 'data', claims: { sub: 'who.no', name: 'nick' } },
      apiHeaders: { Authorization: 'Token {accessToken}' },
    },
  });

  const { url, proof } = await provider.startLogin(request);
  expect(Object.fromEntries(new URL(url).searchParams)).toEqual({
    app_id: 'test-client',
    response_type: 'code',
    scope: 'read;write',
    state: request.state,
    redirect_uri: request.redirectUri,
  });
  const response = new URLSearchParams({ code: 'c1', state: request.state });
  const grant = await provider.finishLogin({ ...request, proof, response, caller });
  expect(grant.user).toEqual({ sub: '5', name: 'Demo user' });
  expect(grant.tokens).toMatchObject({
    scopes: ['read', 'write'],
    expiresAt: grant.tokens.obtainedAt + 60_000,
  });
  await provider.refresh(grant, caller);

  const [code, profile, refresh] = idp.calls;
  const client = { app_id: 'test-client', app_key: idp.config.clientSecret };
  expect(code?.params).toEqual({
    ...client,
    grant_type: 'authorization_code',
    code: 'c1',
    redirect_uri: request.redirectUri,
    region: 'eu',
  });
  expect(code?.headers).toMatchObject({ 'content-type': 'application/json', 'x-version': '2' });
  expect(code?.headers).not.toHaveProperty('x-forwarded-for');
  expect(profile?.headers.authorization).toBe('Token a1');
  expect([refresh?.endpoint, refresh?.params]).toEqual([
    'refresh',
    { ...client, grant_type: 'refresh_token', refresh_token: 'r1', scope: 'read;write' },
  ]);
  expect(provider.credential(grant, apiCall)).toEqual({ headers: { authorization: 'Token a1' } });
});

test('a form-encoded reply is read, and an error under 200 is reported by its code', async () => {
  const { idp, provider } = await setUp();
  idp.intercept('token', async ({ proceed }) => ({
    body: `${new URLSearchParams((await proceed()).body)}`,
  }));
  expect((await login(provider)).user).toEqual(idp.user);
  idp.intercept('token', () => ({ body: { error: 'redirect_uri_mismatch' } }));
  expect((await failureOf(login(provider))).message).toContain('redirect_uri_mismatch');
});

test.each([
  [undefined, ''],
  ['endpoint', '/token'],
])(
  'a client assertion for the audience %s is addressed to the issuer + %j',
  async (assertionAudience, path) => {
    const privateKey = generateKeyPairSync('ed25519').privateKey.export({ format: 'jwk' });
    const { idp, provider } = await setUp({ privateKey, dialect: { assertionAudience } });
    await failureOf(provider.appCredential(apiCall));
    expect(decodeJwt(idp.calls.at(-1)?.params.client_assertion).aud).toBe(idp.issuer + path);
  },
);

test('DPoP does not quietly fall back on a bearer token', async () => {
  const { provider } = await setUp({ dpop: true });
  expect((await failureOf(login(provider))).message).toContain('did not bind');
});

describe('the app credential', () => {
  test('is asked for once, without the scopes that are about a user', async () => {
    const { idp, provider } = await setUp({ scopes: ['openid', 'reports', 'offline_access'] });
    const all = await Promise.all(
      Array.from({ length: 20 }, () => provider.appCredential(apiCall)),
    );
    expect(new Set(all.map(({ headers }) => headers.authorization)).size).toBe(1);
    expect(
      idp.calls.filter(({ endpoint }) => endpoint === 'token').map(({ params }) => params.scope),
    ).toEqual(['reports']);
  });

  test('is replaced when the API refuses it, but not again at once', async () => {
    const { idp, provider } = await setUp();
    expect((await provider.appCredential(apiCall)).onUnauthorized?.({})).toBe(true);
    expect((await provider.appCredential(apiCall)).onUnauthorized?.({})).toBe(false);
    await provider.appCredential(apiCall);
    expect(idp.count('token')).toBe(2);
  });

  test('is renewed once it has expired', async () => {
    const { idp, provider } = await setUp();
    await provider.appCredential(apiCall);
    advanceClock(3601);
    await provider.appCredential(apiCall);
    expect(idp.count('token')).toBe(2);
  });
});

describe('a pasted key', () => {
  test.each([
    ['', '/api/invoicing/v1/contacts'],
    ['/api/invoicing/v1', '/api/invoicing/v1/contacts'],
    ['/gateway/api', '/gateway/api/invoicing/v1/contacts'],
    ['/holded', '/holded/invoicing/v1/contacts'],
  ])("is tried on the operator's target, given as %j", async (path, tried) => {
    const service = await startIdp();
    const provider = providerOf({ preset: 'holded' }, {}, service.issuer + path);
    await failureOf(provider.connect({ apiKey: 'k' }, caller));
    expect(service.calls.map(({ url }) => url)).toEqual([tried]);
  });

  async function startService() {
    const service = await startIdp();
    const dialect = { key: { check: '/check' }, apiHeaders: { 'X-Key': '{accessToken}' } };
    return { service, provider: providerOf({ endpoints: { api: service.issuer }, dialect }) };
  }

  test.each([
    [undefined, 'invalid_request'],
    [' ', 'invalid_request'],
    [{}, 'invalid_request'],
    ['a\r\nx-injected: 1', 'invalid_key'],
    ['ключ', 'invalid_key'],
    ['k'.repeat(5000), 'invalid_key'],
  ])('that could not go in a header is refused without a call (%#)', async (apiKey, code) => {
    const { service, provider } = await startService();
    expect((await failureOf(provider.connect({ apiKey }, caller))).code).toBe(code);
    expect(service.calls).toEqual([]);
  });

  test.each([
    [503, 'provider_unavailable'],
    [429, 'provider_unavailable'],
    [404, 'provider_error'],
    [200, 'provider_error'],
  ])('is neither kept nor blamed when the service answers %i with a page', async (status, code) => {
    const { service, provider } = await startService();
    service.intercept('check', () => ({ status, body: '<html>' }));
    expect((await failureOf(provider.connect({ apiKey: 'k' }, caller))).code).toBe(code);
  });
});
