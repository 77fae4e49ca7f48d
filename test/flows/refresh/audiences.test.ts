// One login at oidc-provider, which rotates refresh tokens and punishes reuse, and a token for each API.
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../support/listen.js';
import { startOidcProvider } from '../../support/oidc-provider.js';
import { startBff, startRig } from '../../support/rig.js';
import { OpenStore } from '../../support/stores.js';
import { advanceClock } from '../../support/time.js';

const [ORDERS, BILLS] = ['https://orders.example', 'https://bills.example'];

async function start({
  main = {},
  apis = { '/orders': ORDERS, '/bills': BILLS } as object,
  useGrantedResource = false,
  ...token
} = {}) {
  const refusedTokens = new Set<string>();
  let oidc: Awaited<ReturnType<typeof startOidcProvider>>;

  /** Answers with the audience of the token that it got. */
  const api = await listen(async (req, res) => {
    const token = req.headers.authorization.slice('Bearer '.length);
    const found = await oidc.provider.AccessToken.find(token);
    if (req.url === '/refuse') refusedTokens.add(token);
    if (!found || refusedTokens.has(token)) res.writeHead(401).end();
    else res.end(found.aud ?? 'the provider');
  });
  onTestFinished(api.close);
  const mounted = (resources: object) => ({
    '/me': { target: api.url },
    ...Object.fromEntries(
      Object.entries(resources).map(([at, resource]) => [
        at,
        { target: api.url, token: { resource, scopes: ['read'], ...token } },
      ]),
    ),
  });

  const first = await startBff(async (bffUrl) => {
    oidc = await startOidcProvider({
      bffUrl,
      features: {
        resourceIndicators: {
          useGrantedResource: () => useGrantedResource,
          getResourceServerInfo: (_ctx, audience) => ({
            scope: 'read',
            audience,
            accessTokenTTL: 300,
          }),
        },
      },
    });
    onTestFinished(oidc.close);
    const providers = { main: { ...oidc.config, ...main } };
    return { store: new OpenStore(), providers, apis: mounted(apis) };
  });
  const user = first.visitor();
  await oidc.login(user);
  return {
    user,
    oidc,
    bff: first.bff,
    audienceAt: async (path: string, visitor = user) => (await visitor.call(path)).text,
    deploy: (resources = apis) => startBff({ ...first.config, apis: mounted(resources) }),
  };
}

test('each API gets its own token, asked for once', async () => {
  const { audienceAt, oidc } = await start();
  for (let round = 0; round < 2; round++) {
    expect(await audienceAt('/orders')).toBe(ORDERS);
    expect(await audienceAt('/bills')).toBe(BILLS);
    expect(await audienceAt('/me')).toBe('the provider');
  }
  expect(oidc.grants).toEqual(['authorization_code', 'refresh_token', 'refresh_token']);
});

test('when all expire at once on two instances, no refresh token is spent twice', async () => {
  const { user, audienceAt, oidc, deploy } = await start();
  const copies = [user, user.copy((await deploy()).url)];
  const expected = { '/orders': ORDERS, '/bills': BILLS, '/me': 'the provider' };
  advanceClock(3601);
  const calls = copies
    .flatMap((copy) => Array(5).fill(copy))
    .flatMap((copy) => Object.keys(expected).map((path) => [path, copy]));
  const answers = await Promise.all(calls.map(([path, copy]) => audienceAt(path, copy)));
  expect(answers).toEqual(calls.map(([path]) => expected[path]));
  expect(oidc.grants.slice(1)).toEqual(Array(3).fill('refresh_token'));
});

test("a 401's generation renews that API's token, and no other", async () => {
  const { user, audienceAt, oidc } = await start();
  await audienceAt('/bills');
  const refused = await user.call('/orders/refuse');
  const generation = refused.headers['x-cloakroom-generation'];
  const before = oidc.grants.length;
  await Promise.all([1, 2].map(() => user.post('/auth/refresh', { generation })));
  expect([await audienceAt('/orders'), await audienceAt('/bills')]).toEqual([ORDERS, BILLS]);
  expect(oidc.grants.length - before).toBe(1);
  expect((await user.session()).connections.main.generation).toBe(1);
});

test('an API added since the login is refused, and costs the session nothing', async () => {
  const { user, audienceAt, deploy } = await start({ apis: { '/orders': ORDERS } });
  const later = user.copy((await deploy({ '/orders': ORDERS, '/bills': BILLS })).url);
  expect(await later.call('/bills')).toMatchObject({ status: 403, error: 'access_denied' });
  expect(await audienceAt('/orders', later)).toBe(ORDERS);
});

test('params.resource reaches the token endpoint, at the login and at a refresh', async () => {
  const main = { params: { resource: ORDERS }, scopes: ['openid', 'offline_access', 'read'] };
  const { audienceAt } = await start({ main, apis: {} });
  expect(await audienceAt('/me')).toBe(ORDERS);
  advanceClock(301);
  expect(await audienceAt('/me')).toBe(ORDERS);
});

async function startScripted(token: object, main = {}) {
  const api = await listen((req, res) => res.end(req.headers.authorization));
  onTestFinished(api.close);
  const rig = await startRig({
    main,
    apis: { '/me': { target: api.url }, '/own': { target: api.url, token } },
  });
  return { ...rig, user: await rig.signedIn() };
}

test.each(['invalid_scope', 'invalid_target', 'invalid_grant', 'interaction_required'])(
  'an audience refused with %s ends nothing else',
  async (error) => {
    const { provider, user } = await startScripted({ scopes: ['api://bills/read'] });
    expect(provider.calls.find(({ params }) => params.state).params.scope).toContain('bills/read');
    provider.intercept('token', ({ params }) =>
      params.scope === 'api://bills/read' ? { status: 400, body: { error } } : undefined,
    );
    expect(await user.call('/own')).toMatchObject({ status: 403, error: 'access_denied' });
    expect((await user.call('/me')).status).toBe(200);
    expect((await user.session()).authenticated).toBe(true);
  },
);

test('but a dead grant signs out, at whichever API it shows', async () => {
  const { provider, user } = await startScripted({ audience: 'bills' });
  provider.revokeGrants();
  expect((await user.call('/own')).error).toBe('login_required');
  expect((await user.session()).authenticated).toBe(false);
});

test('a token that plainly is for another audience is not sent', async () => {
  const main = { params: { audience: 'orders' } };
  const { provider, user } = await startScripted({ audience: 'bills' }, main);
  provider.intercept('token', async ({ params, proceed }) => {
    expect(params.audience).toBe('bills');
    const { body } = await proceed();
    return { body: { ...body, access_token: provider.jwt({ aud: 'orders' }) } };
  });
  expect((await user.call('/own')).error).toBe('access_denied');
  expect((await user.call('/me')).status).toBe(200);
});

test.each([
  ['with scopes', ['read']],
  ['with none', undefined],
])("a login's token that oidc-provider issued for an API, %s, goes nowhere", async (_, scopes) => {
  const main = { exposeToken: true };
  const site = await start({ main, apis: { '/orders': ORDERS }, scopes, useGrantedResource: true });
  const { user, audienceAt, bff } = site;
  for (let round = 0; round < 2; round++) {
    expect(await audienceAt('/orders')).toBe(ORDERS);
    for (const reply of [await user.call('/me'), await user.post('/auth/token')])
      expect([reply.status, reply.error]).toEqual([403, 'access_denied']);
    const asked = bff.accessToken(new Headers({ cookie: user.cookieHeader }));
    await expect(asked).rejects.toThrow('params.resource');
    advanceClock(301);
  }
});

test.each([
  ['bills', 403],
  [['bills', 'account'], 200],
  ['orders', 200],
])("a login's token that says it is for %j gets %i at another API", async (aud, status) => {
  const { provider, signedIn } = await startScripted({ audience: 'bills' });
  provider.intercept('token', async ({ proceed }) => ({
    body: { ...(await proceed()).body, access_token: provider.jwt({ aud }) },
  }));
  expect((await (await signedIn()).call('/me')).status).toBe(status);
});

test("an ID token for someone else ends the connection, even at an API's refresh", async () => {
  const { provider, user, refreshes } = await startScripted({ audience: 'bills' });
  provider.options.idTokenClaims = { sub: 'user-2' };
  expect([(await user.call('/own')).error, refreshes()]).toEqual(['login_required', 1]);
});
