// What a profile that fails, or is late, may and may not do to someone's access.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startApi } from '../../support/api.js';
import { DOORS, openStream, startDoors } from '../../support/doors.js';
import { startBff, startProvider, startRig } from '../../support/rig.js';
import { DEVICE_GRANT } from '../../support/scripted-provider.js';
import { advanceClock, createGate, eventually } from '../../support/time.js';

const ADMINS = { groups: ['admin'] };

/** An admin in both sources, at a provider whose refreshes bring no ID token. */
async function startWithoutNewIdTokens() {
  const site = await startDoors({ protect: { '/private': ADMINS } });
  site.provider.user.groups = ['admin'];
  const visitor = await site.signedIn();
  site.provider.intercept('token', async ({ proceed }) => ({
    body: { ...(await proceed()).body, id_token: undefined },
  }));
  const after = (reply) => {
    site.provider.intercept('userinfo', () => reply);
    advanceClock(3601);
    return DOORS.protect(visitor);
  };
  return after;
}

test("a withdrawn role does not come back from the login's ID token", async () => {
  const after = await startWithoutNewIdTokens();
  expect(await after({ body: { sub: 'user-1', groups: ['staff'] } })).toBe(403);
  expect(await after({ status: 401, body: { error: 'invalid_token' } })).toBe(403);
});

test('a claim that the profile left out once is still followed', async () => {
  const after = await startWithoutNewIdTokens();
  expect(await after({ body: { sub: 'user-1' } })).toBe(403);
  expect(await after({ body: { sub: 'user-1', ...ADMINS } })).toBe(200);
});

test.each([
  ['404', { status: 404 }],
  ['a welcome page', { body: '<html>Welcome' }],
])(
  'a function does not let in a suspended user while the profile answers %s',
  async (_n, reply) => {
    const site = await startDoors({ allow: (user) => !user.suspended });
    site.provider.intercept('userinfo', () => ({ body: { sub: 'user-1', suspended: true } }));
    expect((await site.visitor().login()).location).toMatch(/=not_allowed$/);
    site.provider.intercept('userinfo', () => reply);
    const visitor = site.visitor();
    await visitor.login();
    const first = await DOORS.protect(visitor);
    advanceClock(2 * 86_400);
    expect([first, await DOORS.protect(visitor)]).toEqual([401, 401]);
  },
);

test('but does without a profile that does not take the token at all', async () => {
  const site = await startDoors({ allow: (user) => !user.suspended });
  site.provider.intercept('userinfo', () => ({ status: 401, body: 'Unauthorized' }));
  const visitor = await site.signedIn();
  advanceClock(2 * 86_400);
  expect(await DOORS.protect(visitor)).toBe(200);
});

test('a profile that refuses the token does not lift a ban', async () => {
  const site = await startDoors({ protect: { '/private': (user) => !user.banned } });
  site.provider.intercept('userinfo', () => ({ body: { sub: 'user-1', banned: true } }));
  const visitor = await site.signedIn();
  expect(await DOORS.protect(visitor)).toBe(403);
  site.provider.intercept('userinfo', () => ({ status: 401, body: { error: 'invalid_token' } }));
  advanceClock(3601);
  expect(await DOORS.protect(visitor)).toBe(403);
});

test.each([404, 500])(
  'a role that only ID tokens had goes with them, though the profile answers %s',
  async (status) => {
    const site = await startDoors({ protect: { '/private': ADMINS } });
    site.provider.options.idTokenClaims = ADMINS;
    const visitor = await site.signedIn();
    site.provider.options.idTokenClaims = {};
    site.provider.intercept('userinfo', () => ({ status }));
    advanceClock(3601);
    expect(await DOORS.protect(visitor)).toBe(403);
  },
);

test('a profile that has never taken this token does not lock out ordinary users', async () => {
  const site = await startDoors({ protect: { '/private': true, '/admin': ADMINS } });
  site.provider.intercept('userinfo', () => ({ status: 403, body: { message: 'Wrong audience' } }));
  const visitor = await site.signedIn();
  advanceClock(13 * 3600);
  expect([(await visitor.call('/api/me')).status, await DOORS.protect(visitor)]).toEqual([
    200, 200,
  ]);
});

test('a device code is not sent again after the profile failed once', async () => {
  const site = await startRig({ allow: (user) => !user.suspended });
  const tv = site.visitor();
  site.provider.approveDevice((await tv.post('/auth/device')).json.userCode);
  const mend = site.provider.intercept('userinfo', () => ({ status: 503 }));
  advanceClock(2);
  await tv.post('/auth/device/poll');
  mend();
  advanceClock(10);
  const { json } = await tv.post('/auth/device/poll');
  expect([site.provider.count('token', DEVICE_GRANT), json.status]).toEqual([1, 'expired']);
});

/** A provider with no ID token, whose profile comes only when the test lets it. */
async function startWithLateProfile(options = {}) {
  const provider = await startProvider();
  const api = await startApi(provider.introspect);
  onTestFinished(api.close);
  const { issuer, ...client } = provider.config;
  const kinds = ['authorization', 'token', 'userinfo', 'device'];
  const endpoints = Object.fromEntries(kinds.map((kind) => [kind, `${issuer}/${kind}`]));
  const dialect = { profile: { optional: true, waitSeconds: 0.1 } };
  const site = await startBff({
    providers: { main: { ...client, endpoints, scopes: ['read'], dialect } },
    apis: { '/api': { target: api.url } },
    ...options,
  });
  const profile = createGate();
  provider.intercept('userinfo', () => profile.opened.then(() => undefined));
  return { ...site, provider, api, profile };
}

test('a stream outlasts the arrival of a late profile', async () => {
  const { signedIn, api, profile } = await startWithLateProfile();
  const visitor = await signedIn();
  const stream = await openStream(api, visitor);
  profile.open();
  await eventually(async () => expect((await visitor.session()).user?.sub).toBe('user-1'));
  // Open streams are looked at every two seconds.
  await sleep(2200);
  expect(stream.isCut()).toBe(false);
});

test('a browser and a TV whose profile is late do not stay in after endSessions', async () => {
  const { signedIn, visitor, provider, bff, profile } = await startWithLateProfile();
  const [browser, tv] = [await signedIn(), visitor()];
  provider.approveDevice((await tv.post('/auth/device')).json.userCode);
  await bff.endSessions({ sub: 'user-1' });
  advanceClock(2);
  expect((await tv.post('/auth/device/poll')).json.status).toBe('approved');
  profile.open();
  for (const device of [browser, tv])
    await eventually(async () => expect((await device.session()).authenticated).toBe(false));
});

test('a role goes with its ID token where the profile has always been blocked', async () => {
  const site = await startDoors({
    protect: { '/private': ADMINS },
    script: { idTokenClaims: ADMINS },
  });
  site.provider.intercept('userinfo', () => ({ status: 403, body: { message: 'Wrong audience' } }));
  const visitor = await site.signedIn();
  expect(await DOORS.protect(visitor)).toBe(200);
  site.provider.options.idTokenClaims = {};
  advanceClock(3 * 86_400);
  expect([await DOORS.protect(visitor), await DOORS['/session'](visitor)]).toEqual([403, 200]);
});

describe.each([
  ['404', { status: 404 }],
  ['a welcome page', { body: '<html>Welcome' }],
])('a profile that answers a login with %s', (_name, reply) => {
  test('is no refusal, and costs no session', async () => {
    const site = await startDoors({ allow: ADMINS });
    site.provider.intercept('userinfo', () => ({ body: { sub: 'user-1', ...ADMINS } }));
    const visitor = await site.signedIn();
    site.provider.intercept('userinfo', () => reply);
    expect((await visitor.login()).location).toMatch(/=provider_unavailable$/);
    expect(await DOORS.protect(visitor)).toBe(200);
  });

  test('is asked again before a function judges the user', async () => {
    const site = await startDoors({ protect: { '/private': (user) => !user.banned } });
    site.provider.intercept('userinfo', () => ({ body: { sub: 'user-1', banned: true } }));
    const mend = site.provider.intercept('userinfo', () => reply);
    const visitor = site.visitor();
    await visitor.login();
    mend();
    expect(await DOORS.protect(visitor)).toBe(403);
  });
});

test('where there are rules, a login that cannot say who it is makes no session', async () => {
  const { provider, visitor, profile } = await startWithLateProfile({ protect: { '/a': ADMINS } });
  provider.intercept('userinfo', () => ({ status: 503 }));
  profile.open();
  expect((await visitor().login()).location).toMatch(/=provider_unavailable$/);
});
