import { describe, expect, test } from 'vitest';
import { SCOPES } from '../../examples/npr/stand-in/state.js';
import { advanceClock, eventually } from '../support/time.js';
import { login } from './login.js';
import { startNpr } from './rig.js';

const USER = '/npr/identity/v2/user';
const TWO_WEEKS = 14 * 86_400;

async function signedIn(options?: Parameters<typeof startNpr>[0]) {
  const rig = await startNpr(options);
  const browser = rig.visitor();
  await login(browser);
  return { ...rig, browser };
}

describe('code login', () => {
  test('asks for all five scopes, and ends with the profile', async () => {
    const { browser } = await signedIn();
    expect(await browser.session()).toMatchObject({
      authenticated: true,
      user: { sub: '4200', name: 'Demo Listener', email: 'demo@example.com' },
      connections: { npr: { scopes: SCOPES, expiresIn: expect.closeTo(TWO_WEEKS, -3) } },
    });
  });

  test('passes on the hint as email, and the prompt', async () => {
    const { visitor, callsTo } = await startNpr();
    await login(visitor(), '/auth/login?login_hint=a%2Bb@example.com&prompt=login');
    const query = new URLSearchParams(callsTo('/v2/authorize')[0]?.url.split('?')[1]);
    expect([query.get('email'), query.get('prompt')]).toEqual(['a+b@example.com', 'login']);
  });

  test('takes error=denied, which has no state, as a refusal', async () => {
    const { visitor, url } = await startNpr();
    const reply = await login(visitor(), '/auth/login?returnTo=/listen', 'deny');
    expect(reply.location).toBe(`${url}/listen?cloakroom_error=access_denied`);
  });

  test('stands without the scope that the profile needs', async () => {
    const { browser } = await signedIn({ provider: { scopes: ['listening.readonly'] } });
    expect(await browser.session()).toMatchObject({ authenticated: true });
    expect((await browser.call('/npr/listening/v2/history')).status).toBe(200);
  });
});

describe('device login', () => {
  test.each([
    ['approved', true],
    ['denied', false],
    ['pending', undefined],
  ])('reports %s', async (status, answer) => {
    const { visitor, state, grants } = await startNpr();
    const tv = visitor();
    const { json: code } = await tv.post('/auth/device');
    if (answer !== undefined) state.answerDevice(code.userCode, answer);
    advanceClock(1);

    expect((await tv.post('/auth/device/poll')).json.status).toBe(status);
    expect(grants('device_code')).toHaveLength(1);
    expect((await tv.session()).authenticated).toBe(status === 'approved');
  });

  test("takes NPR's invalid_request for an expired code", async () => {
    const { visitor, state } = await startNpr();
    const tv = visitor();
    await tv.post('/auth/device');
    state.devices.clear();
    advanceClock(1);
    expect((await tv.post('/auth/device/poll')).json.status).toBe('expired');
  });
});

describe('refresh', () => {
  test('follows the rotation, once for any number of calls', async () => {
    const { browser, grants } = await signedIn();
    for (const round of [1, 2]) {
      advanceClock(TWO_WEEKS);
      const replies = await Promise.all([1, 2, 3].map(() => browser.call(USER)));
      expect(replies.map(({ status }) => status)).toEqual([200, 200, 200]);
      expect(grants('refresh_token')).toHaveLength(round);
    }
  });

  test('a 401 for a dead token ends the connection', async () => {
    const { browser, state } = await signedIn();
    state.pairs.clear();
    expect((await browser.post('/auth/refresh')).error).toBe('login_required');
    expect((await browser.session()).authenticated).toBe(false);
  });

  test('the same 401 for a wrong client secret signs nobody out', async () => {
    const { browser, state } = await signedIn();
    const { clientSecret } = state.settings;
    state.settings.clientSecret = 'changed at NPR';
    expect((await browser.post('/auth/refresh')).error).toBe('provider_error');
    state.settings.clientSecret = clientSecret;
    expect((await browser.post('/auth/refresh')).json.authenticated).toBe(true);
  });

  test("turns a 503's date into seconds, and keeps the session", async () => {
    const { browser, fail } = await signedIn();
    fail(503);
    const reply = await browser.post('/auth/refresh');
    expect(reply.error).toBe('provider_unavailable');
    expect(reply.headers['retry-after']).toMatch(/^([12]\d|30)$/);
    expect((await browser.session()).authenticated).toBe(true);
  });

  test('a client without refresh tokens is signed in until the token expires', async () => {
    const { browser } = await signedIn({ npr: { refreshTokens: false } });
    expect((await browser.call(USER)).status).toBe(200);
    advanceClock(TWO_WEEKS);
    expect((await browser.call(USER)).error).toBe('login_required');
  });
});

describe('revocation', () => {
  test.each([true, false])(
    'one client token serves every logout (refresh tokens: %s)',
    async (refreshTokens) => {
      const { visitor, grants, live } = await startNpr({ npr: { refreshTokens } });
      for (const browser of [visitor(), visitor()]) {
        await login(browser);
        expect(live()).toHaveLength(1);
        await browser.post('/auth/logout');
        await eventually(() => expect(live()).toEqual([]));
      }
      expect(grants('client_credentials')).toHaveLength(1);
    },
  );

  test('a configured client token is used instead', async () => {
    const { browser, state, grants, live } = await signedIn({ provider: { appToken: 'kept' } });
    state.issue(undefined).accessToken = 'kept';
    await browser.post('/auth/logout');
    await eventually(() => expect(live()).toEqual([]));
    expect(grants('client_credentials')).toEqual([]);
  });
});

test("the caller's address and position go with token, device and station calls only", async () => {
  const { visitor, calls } = await startNpr({ trustProxy: 1 });
  const browser = visitor();
  const caller = { 'x-forwarded-for': '203.0.113.9', 'x-latitude': '44.6', 'x-longitude': '-124' };
  browser.headers = caller;
  await browser.post('/auth/device');
  await login(browser);
  await browser.post('/auth/refresh');
  await browser.call('/npr/station/v3/stations');
  await browser.call('/npr/listening/v2/history');

  const told = calls.filter(({ headers }) => headers['x-forwarded-for']);
  expect(told.map(({ path }) => path)).toEqual([
    '/v2/device',
    '/v2/token',
    '/v2/token',
    '/v3/stations',
  ]);
  for (const { headers } of told) expect(headers).toMatchObject(caller);
});

describe('opt-ins', () => {
  const withGrant = (grant: string) =>
    startNpr({ npr: { grants: [grant] }, provider: { grants: [grant] } });

  test.each(['anonymous_user', 'temporary_user', 'third_party', 'trade_in', 'password'])(
    '%s is off by default',
    async (grant) => {
      const { visitor, calls } = await startNpr();
      expect((await visitor().post('/auth/connect', { grant })).error).toBe('unsupported');
      expect(calls).toEqual([]);
    },
  );

  test.each([
    ['anonymous_user', 'code'],
    ['temporary_user', 'code'],
    ['temporary_user', 'device'],
  ])('a guest (%s) listens, then signs in by %s and keeps their history', async (grant, way) => {
    const { visitor, state } = await withGrant(grant);
    const browser = visitor();
    const { json: session } = await browser.post('/auth/connect', { grant });
    expect(session).toMatchObject({ authenticated: false, connections: { npr: {} } });
    const [story] = (await browser.call('/npr/listening/v2/recommendations')).json.items;
    await browser.post('/npr/listening/v2/ratings', [story.attributes.rating]);

    if (way === 'code') await login(browser);
    else {
      state.answerDevice((await browser.post('/auth/device')).json.userCode, true);
      advanceClock(1);
      await browser.post('/auth/device/poll');
    }
    expect((await browser.session()).user.sub).toBe('4200');
    expect(state.listener.ratings).toMatchObject([{ mediaId: story.attributes.uid }]);
  });

  test('a login stands when the history cannot be inherited', async () => {
    const { visitor, fail, callsTo } = await withGrant('temporary_user');
    const browser = visitor();
    await browser.post('/auth/connect');
    fail(500, '/v2/user/inherit');
    await login(browser);
    expect(callsTo('/v2/user/inherit')).toHaveLength(1);
    expect((await browser.session()).authenticated).toBe(true);
  });

  test("third_party signs in with another service's token", async () => {
    const { visitor } = await withGrant('third_party');
    const connect = (token: string) =>
      visitor().post('/auth/connect', { service: 'google', token });
    expect((await connect('google-token')).json.user.sub).toBe('4200');
    expect((await connect('forged')).error).toBe('invalid_key');
  });

  test('trade_in swaps an old non-expiring token for a session', async () => {
    const { visitor, state } = await withGrant('trade_in');
    const old = Object.assign(state.issue(state.listener), { expiresAt: Infinity });
    const browser = visitor();
    const connect = () => browser.post('/auth/connect', { token: old.accessToken });
    expect((await connect()).json.authenticated).toBe(true);
    expect((await connect()).error).toBe('invalid_key');
    expect((await browser.post('/auth/refresh')).json.connections.npr.generation).toBe(2);
  });
});
