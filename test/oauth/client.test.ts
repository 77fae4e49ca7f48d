import { expect, test } from 'vitest';
import { createOAuthClient } from '../../server/index.js';
import { failureOf, startIdp } from './helpers.js';

async function start(options = {}) {
  const idp = await startIdp();
  const client = createOAuthClient({ ...idp.config, ...options });
  async function signIn() {
    const { url, pending } = await client.authorizationUrl({
      redirectUri: 'http://127.0.0.1/back',
      scopes: ['openid', 'read', 'write'],
    });
    const { headers } = await fetch(url, { redirect: 'manual' });
    const { pathname, search } = new URL(headers.get('location') ?? '');
    return client.exchangeCode(pathname + search, JSON.parse(JSON.stringify(pending)));
  }
  return { idp, client, signIn };
}

test('a script signs in, stores its tokens, narrows them and calls an API', async () => {
  const { idp, client, signIn } = await start();
  const { tokens, user } = await signIn();
  expect(user).toEqual(idp.user);

  const restored = client.restore(JSON.stringify(tokens));
  expect(restored).toEqual(tokens);
  expect([client.isExpired(restored), client.isExpired(restored, 3600)]).toEqual([false, true]);

  const narrow = await client.refresh(restored, { scopes: ['read'] });
  expect(narrow.scopes).toEqual(['read']);
  const url = `${idp.issuer}/userinfo`;
  expect((await fetch(url, { headers: await client.headers(narrow, { url }) })).status).toBe(200);
});

test('one token can be revoked, or both', async () => {
  const { idp, client, signIn } = await start();
  const { tokens } = await signIn();
  await client.revoke(tokens, { only: 'access_token' });
  expect(idp.introspect(tokens.accessToken)).toBeUndefined();
  const renewed = await client.refresh(tokens);
  await client.revoke(renewed);
  expect((await failureOf(client.refresh(renewed))).code).toBe('login_required');
});

test('client credentials are asked for once for each set of scopes, and a failure is not kept', async () => {
  const { idp, client } = await start();
  const restore = idp.intercept('token', () => ({ status: 503 }));
  await failureOf(client.clientCredentials());
  restore();
  const sets = [undefined, undefined, ['a', 'b'], ['b', 'a']];
  const tokens = await Promise.all(sets.map((scopes) => client.clientCredentials({ scopes })));
  expect(await client.clientCredentials()).toEqual(tokens[0]);
  expect(tokens[3]?.scopes).toEqual(['a', 'b']);
  expect(idp.count('token')).toBe(3);
});

test('the password grant has to be turned on, by whichever door', async () => {
  const { idp, client } = await start();
  expect((await failureOf(client.password('demo', 'pw'))).code).toBe('unsupported');
  expect((await failureOf(client.grant('password'))).code).toBe('unsupported');
  expect(idp.calls).toEqual([]);

  idp.intercept('token', () => ({ body: { access_token: 'a1' } }));
  await createOAuthClient({ ...idp.config, allowPasswordGrant: true }).password('demo', 'pw');
  expect(idp.calls.at(-1)?.params).toEqual({
    grant_type: 'password',
    username: 'demo',
    password: 'pw',
  });
});

test('a custom grant takes headers and a timeout of its own', async () => {
  const { idp, client } = await start();
  idp.intercept('token', () => ({ body: { access_token: 'a1' } }));
  await client.grant('urn:example:grant', { assertion: 'x' }, { headers: { 'X-Trace': '1' } });
  expect(idp.calls.at(-1)).toMatchObject({
    params: { grant_type: 'urn:example:grant', assertion: 'x' },
    headers: { 'x-trace': '1' },
  });

  idp.intercept('token', ({ res }) => void res.flushHeaders());
  expect((await failureOf(client.grant('slow', {}, { timeoutSeconds: 0.05 }))).message).toContain(
    'within 0.05 s',
  );
});

test('bad options and damaged tokens are refused without being quoted', async () => {
  const { client } = await start();
  expect(() =>
    createOAuthClient({ issuer: 'http://id.example.com', clientId: 'a', clientSecret: 'b' }),
  ).toThrow(/issuer: plain HTTP/);
  expect(() => createOAuthClient({ issuer: 'https://id.example.com' })).toThrow(
    /clientId[^]*clientSecret/,
  );
  expect(() => client.restore('{"refreshToken":"secret-1"')).toThrow(
    /^(?!.*secret-1)These are not stored tokens/,
  );
});
