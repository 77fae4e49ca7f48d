// A check has three answers. A no holds at once, and no answer counts as an outage does.
import { describe, expect, onTestFinished, test } from 'vitest';
import { DOORS, openStream, startDoors } from '../../support/doors.js';
import { startOidcProvider } from '../../support/oidc-provider.js';
import { startBff } from '../../support/rig.js';
import { advanceClock, createGate, eventually, holdReply } from '../../support/time.js';
import { Visitor } from '../../support/visitor.js';

const EXPIRY = 3601;
const STAFF = { groups: ['staff'] };
const api = async (visitor: Visitor) => (await visitor.call('/api/me')).status;
const EVERY_DOOR = Object.entries({ ...DOORS, 'the proxy': api });

/** A member of staff, whose groups are only in the ID token or only in the profile. */
async function start(source: 'id' | 'profile', options = {}) {
  const site = await startDoors({ allow: STAFF, session: { unconfirmedSeconds: 100 }, ...options });
  const { provider } = site;
  const say = (claims: object) => {
    if (source === 'id') provider.options.idTokenClaims = claims;
    else provider.intercept('userinfo', () => ({ body: { sub: 'user-1', ...claims } }));
  };
  say(STAFF);
  return { ...site, say, visitor: await site.signedIn() };
}

describe.each(EVERY_DOOR)('at %s', (_name, ask) => {
  test('a withdrawn group is refused by the very request that learns of it', async () => {
    const { visitor, say, api, provider } = await start('id');
    // The revocation is slower than any request will wait.
    const held = holdReply(provider, 'revocation');
    say({ groups: [] });
    advanceClock(EXPIRY);
    expect([await ask(visitor), api.calls]).toEqual([401, []]);
    held.release();
  });

  test('a profile that gives no answer is borne as an outage is, and then asked again', async () => {
    const { visitor, provider, refreshes } = await start('profile');
    const mend = provider.intercept('userinfo', () => ({ status: 403, body: '<html>Blocked' }));
    advanceClock(EXPIRY);
    expect(await ask(visitor)).toBe(200);
    advanceClock(101);
    expect(await ask(visitor)).toBe(503);
    mend();
    advanceClock(31);
    expect([await ask(visitor), refreshes(), provider.count('revocation')]).toEqual([200, 1, 0]);
  });
});

describe('no answer keeps the session, but not for ever, where', () => {
  let isDown = false;
  const failing = () => !isDown || Promise.reject(new Error('Down'));
  const profile = (reply) => (provider) => provider.intercept('userinfo', () => reply);
  const idToken = (claims) => (provider) => {
    provider.options.idTokenClaims = { ...STAFF, ...claims };
    return () => (provider.options.idTokenClaims = STAFF);
  };

  test.each([
    ['the profile is down', 'profile', STAFF, profile({ status: 500 })],
    ['the profile is blocked', 'profile', STAFF, profile({ status: 403, body: 'RBAC: denied' })],
    ['the profile has moved', 'profile', STAFF, profile({ status: 404 })],
    ['the profile is a welcome page', 'profile', STAFF, profile({ body: '<html>Welcome' })],
    ["the profile is someone else's", 'profile', STAFF, profile({ body: { sub: 'user-2' } })],
    ['the ID token has expired', 'id', STAFF, idToken({ exp: 1 })],
    ['the ID token has another nonce', 'id', STAFF, idToken({ nonce: 'another' })],
    ['the function throws', 'id', failing, () => ((isDown = true), () => (isDown = false))],
  ] as const)('%s', async (_name, source, allow, spoil) => {
    const { visitor, provider, logs } = await start(source, { allow });
    const mend = spoil(provider);
    advanceClock(EXPIRY);
    expect(await api(visitor)).toBe(200);
    // A refresh that the page asks for buys no time.
    advanceClock(60);
    await visitor.post('/auth/refresh');
    advanceClock(60);
    expect(await api(visitor)).toBe(503);
    expect(logs).toContainEqual(expect.objectContaining({ event: 'failure', action: 'refresh' }));
    mend();
    advanceClock(31);
    expect(await api(visitor)).toBe(200);
  });
});

test('an ID token or a profile on which no rule depends leaves nothing in doubt', async () => {
  const site = await startDoors({ session: { unconfirmedSeconds: 0 } });
  const visitor = await site.signedIn();
  site.provider.intercept('userinfo', () => ({ status: 500 }));
  for (const claims of [{ name: undefined }, { exp: 1 }]) {
    site.provider.options.idTokenClaims = claims;
    advanceClock(EXPIRY);
    expect(await api(visitor)).toBe(200);
  }
});

test("the provider's own refusal of a new token withdraws what only the profile said", async () => {
  const { visitor, provider } = await start('profile');
  const headers = { 'www-authenticate': 'Bearer error="invalid_token"' };
  provider.intercept('userinfo', () => ({ status: 401, headers }));
  advanceClock(EXPIRY);
  expect(await api(visitor)).toBe(401);
});

test('but its refusal of an older token leads to a refresh', async () => {
  const { visitor, provider, refreshes } = await start('profile');
  const mend = provider.intercept('userinfo', () => ({ status: 500 }));
  advanceClock(EXPIRY);
  await api(visitor);
  mend();
  const lapsed = `Bearer ${provider.issued.findLast((token) => token.startsWith('access'))}`;
  provider.intercept('userinfo', ({ headers }) =>
    headers.authorization === lapsed
      ? { status: 401, body: { error: 'invalid_token' } }
      : undefined,
  );
  advanceClock(101);
  expect([await DOORS.protect(visitor), refreshes()]).toEqual([200, 2]);
});

test.each(['id', 'profile'] as const)('a function sees a new claim in the %s', async (source) => {
  const { visitor, say } = await start(source, { allow: (user) => !user.suspended });
  say({ ...STAFF, suspended: true });
  advanceClock(EXPIRY);
  expect(await api(visitor)).toBe(401);
});

test('a function does not judge a sign-in whose profile is down', async () => {
  const site = await startDoors({ allow: (user) => !user.suspended });
  site.provider.intercept('userinfo', () => ({ status: 403, body: 'error code: 1020' }));
  expect((await site.visitor().login()).location).toMatch(/=provider_unavailable$/);
});

test('a profile that was down at the sign-in is read at the next request', async () => {
  const site = await startDoors({ protect: { '/private': STAFF } });
  site.provider.intercept('userinfo', () => ({ body: { sub: 'user-1', ...STAFF } }));
  const mend = site.provider.intercept('userinfo', () => ({ status: 503 }));
  const visitor = site.visitor();
  await visitor.login();
  mend();
  expect([await DOORS.protect(visitor), site.refreshes()]).toEqual([200, 0]);
});

test('a no that comes after everyone has stopped waiting is stored all the same', async () => {
  const late = createGate();
  let answer: () => unknown = () => true;
  const { visitor, config } = await start('id', { allow: () => answer() });
  answer = () => late.opened.then(() => false);
  advanceClock(EXPIRY);
  expect(await api(visitor)).toBe(200);
  answer = () => true;
  late.open();
  await eventually(() => expect(config.store.sessions).toEqual([]));
});

test.each([
  ['a dead grant', ({ provider }) => provider.revokeGrants()],
  ['a withdrawn group', ({ say }) => say({ groups: [] })],
])('%s that the store will not take lets nobody in, and is stored later', async (_name, end) => {
  const site = await start('id');
  const { store } = site.config;
  end(site);
  advanceClock(EXPIRY);
  store.before = (method, key) =>
    method === 'swap' && key.startsWith('session:') && Promise.reject(new Error('Read-only'));
  for (const [, ask] of EVERY_DOOR) expect(await ask(site.visitor)).toBe(503);
  store.recover();
  await eventually(() => expect(store.sessions).toEqual([]));
  expect([await api(site.visitor), site.refreshes()]).toEqual([401, 1]);
});

test('a stream whose checks have no answer is closed after unconfirmedSeconds', async () => {
  const site = await start('id');
  const stream = await openStream(site.api, site.visitor);
  const asked = createGate();
  site.config.store.before = (_method, key) =>
    key.startsWith('session:') && (asked.open(), Promise.reject(new Error('Down')));
  await asked.opened;
  expect(stream.isCut()).toBe(false);
  advanceClock(101);
  await eventually(() => expect(stream.isCut()).toBe(true));
});

test.each([
  ['text', 'error code: 1020'],
  ['a message', { message: 'Forbidden' }],
  ['an error of its own', { error: 'ip_blocked', id: 7 }],
  ["Envoy's words", 'RBAC: access denied'],
  ['nothing', undefined],
])('a firewall that answers every call with 403 and %s ends no session', async (_name, body) => {
  const { visitor, provider } = await start('id');
  const mend = provider.intercept('token', () => ({ status: 403, body }));
  advanceClock(EXPIRY);
  expect(await visitor.call('/api/me')).toMatchObject({
    status: 503,
    error: 'provider_unavailable',
  });
  expect((await visitor.call('/app/things')).status).toBe(503);
  mend();
  advanceClock(31);
  expect(await api(visitor)).toBe(200);
});

test('nor does it end a device login', async () => {
  const site = await startDoors();
  const tv = site.visitor();
  site.provider.approveDevice((await tv.post('/auth/device')).json.userCode);
  const mend = site.provider.intercept('token', () => ({ status: 403 }));
  advanceClock(2);
  expect((await tv.post('/auth/device/poll')).status).toBe(503);
  mend();
  advanceClock(10);
  expect((await tv.post('/auth/device/poll')).json.status).toBe('approved');
});

test('at oidc-provider, a role goes at the next refresh even after a step-up', async () => {
  let groups = ['admin'];
  let oidc: Awaited<ReturnType<typeof startOidcProvider>>;
  const site = await startBff(
    async (bffUrl) => {
      oidc = await startOidcProvider({
        bffUrl,
        claims: { openid: ['sub', 'groups'], profile: [], email: [] },
        conformIdTokenClaims: false,
        findAccount: (_ctx, sub) => ({
          accountId: sub,
          claims: (use) => ({ sub, ...(use === 'id_token' && { groups }) }),
        }),
      });
      onTestFinished(oidc.close);
      return { providers: { main: oidc.config }, protect: { '/admin': { groups: ['admin'] } } };
    },
    (_req, res) => res.end(),
  );
  const [visitor, atProvider] = [site.visitor(), new Visitor(oidc.issuer)];
  await oidc.login(visitor, atProvider);
  await oidc.login(visitor, atProvider, { prompt: 'login' });
  expect((await visitor.send('/admin')).status).toBe(200);
  groups = [];
  await visitor.post('/auth/refresh');
  expect((await visitor.send('/admin')).status).toBe(403);
});

test.each([
  ['a dead grant', ({ provider }) => provider.revokeGrants()],
  ['a withdrawn group', ({ provider }) => (provider.options.idTokenClaims = { groups: [] })],
])('%s, learnt before expiry and not stored, lets nobody in', async (_n, end) => {
  const site = await startDoors({ allow: STAFF, script: { idTokenClaims: STAFF } });
  const visitor = await site.signedIn();
  const { store } = site.config;
  end(site);
  store.before = (method, key) =>
    method === 'swap' && key.startsWith('session:') && Promise.reject(new Error('Read-only'));
  expect((await visitor.post('/auth/refresh')).status).toBe(503);
  const statuses = [];
  for (const ask of Object.values(DOORS)) statuses.push(await ask(visitor));
  store.recover();
  expect(statuses).toEqual([503, 503, 503, 503, 503]);
});

test("allow's no at a second login ends the same user's session", async () => {
  const site = await startDoors({ allow: STAFF, script: { idTokenClaims: STAFF } });
  const visitor = await site.signedIn();
  site.provider.options.idTokenClaims = { groups: [] };
  expect((await visitor.login()).location).toMatch(/=not_allowed$/);
  expect(await DOORS.protect(visitor)).toBe(401);
});

test.each([
  ['500', { status: 500 }],
  ['an HTML page', { status: 400, body: '<html>Bad code' }],
  ['a bare 401', { status: 401 }],
])(
  "a dead token in the provider's own words signs out, though a made-up code gets %s",
  async (_n, reply) => {
    const site = await startDoors();
    const visitor = await site.signedIn();
    site.provider.intercept('token', ({ params }) =>
      params.refresh_token ? { status: 400, body: { error: 'refresh_token_expired' } } : reply,
    );
    advanceClock(2 * 86_400);
    expect([(await visitor.call('/api/me')).status, await DOORS['/session'](visitor)]).toEqual([
      401, 401,
    ]);
  },
);

test('an allow function that hangs at a sign-in has given no answer', async () => {
  const site = await startDoors({
    allow: () => new Promise(() => {}),
    limits: { providerTimeoutSeconds: 1 },
  });
  expect((await site.visitor().login()).location).toMatch(/=provider_unavailable$/);
});

test('a stream on a connection that signs nobody in ends with its grant', async () => {
  const site = await startDoors({ main: { identity: false } });
  const visitor = site.visitor();
  await visitor.login();
  const stream = await openStream(site.api, visitor);
  site.provider.revokeGrants();
  advanceClock(EXPIRY);
  await eventually(() => expect(stream.isCut()).toBe(true));
});

test("a gateway's 400 ends nothing while a made-up code has no answer", async () => {
  const { visitor, provider } = await start('id');
  provider.intercept('token', ({ params }) =>
    params.refresh_token ? { status: 400, body: { error: 'Bad Request' } } : { status: 429 },
  );
  advanceClock(EXPIRY);
  expect([await api(visitor), await DOORS.protect(visitor)]).toEqual([503, 200]);
});
