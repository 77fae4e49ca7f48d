import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { login } from '../../npr/login.js';
import { phpCookie, SALT, startDropIn, WITH_GUESTS } from '../../npr/rig.js';
import { inAnotherProcess, OpenStore, sharedStores } from '../../support/stores.js';
import { advanceClock, eventually } from '../../support/time.js';
import type { Visitor } from '../../support/visitor.js';

const refresh = (browser: Visitor, signal?: AbortSignal) =>
  browser.send('/oauth2/refresh', { method: 'POST', signal });
const logout = (browser: Visitor) => browser.send('/oauth2/logout', { method: 'POST' });

/** A browser that signed in through the PHP proxy. */
async function moved(options?: Parameters<typeof startDropIn>[0], guest = false) {
  const rig = await startDropIn(options);
  const old = rig.state.issue(guest ? rig.state.createAccount(true) : rig.state.listener);
  const browser = rig.visitor();
  browser.cookies.set('refresh_token', await phpCookie(old.refreshToken ?? ''));
  return { ...rig, browser, old };
}

test('a cookie made by the openssl command becomes a session, and is cleared', async () => {
  const { visitor, state, live, logs } = await startDropIn({
    publicUrl: 'https://auth.radio.example',
    nprProxy: { cookiePrefix: 'one_', cookieDomain: 'radio.example' },
  });
  const token = '0123456789abcdef0123456789abcdef01234567';
  state.issue(state.listener).refreshToken = token;
  const browser = visitor();
  // `openssl enc -aes-256-ctr`, with an IV whose base64 has "+" and "/".
  const cookie =
    '%2B%2B%2B%2B%2F%2F%2F%2FAAECAwQFBgcI8N7JEWTl3rcHDzY%2FwmnI9%2BhnSf4uMMa1aWyoR5N9Cv7ybUf5kNauLNg%3D';
  browser.cookies.set('one_refresh_token', cookie);

  const reply = await refresh(browser);
  expect([reply.status, reply.json.access_token]).toEqual([201, live()[0]?.accessToken]);
  expect(reply.headers['set-cookie']?.filter((line) => line.startsWith('one_'))).toEqual([
    'one_refresh_token=; Max-Age=0; Domain=radio.example; Path=/; Secure; SameSite=Lax',
    'one_refresh_token=; Max-Age=0; Path=/; Secure; SameSite=Lax',
  ]);
  expect((await browser.session()).user.name).toBe('Demo Listener');
  expect((await refresh(browser)).json.access_token).not.toBe(reply.json.access_token);
  for (const secret of [token, live()[0]?.refreshToken, SALT]) {
    expect(JSON.stringify([browser.replies, logs])).not.toContain(secret);
  }
});

describe.each(sharedStores())('with the $name store', ({ setting }) => {
  test('parallel first uses on two instances spend the token once, for one session', async () => {
    const { browser, another, grants, live, bff } = await moved({ store: setting() });
    const { url } = await another();
    const tabs = [0, 1, 2, 3, 4, 5].map((index) => browser.copy(index % 2 ? url : undefined));
    const replies = await Promise.all(tabs.map((tab) => refresh(tab)));

    for (const { json } of replies) expect(json.access_token).toBe(live()[0]?.accessToken);
    for (const tab of tabs) expect((await tab.session()).authenticated).toBe(true);
    expect(grants('refresh_token')).toHaveLength(1);
    expect(await bff.endSessions({ sub: '4200' })).toBe(1);
  });
});

test.each(['memory', 'cookie'])(
  'a lost reply loses nothing, even days later (%s)',
  async (store) => {
    const { browser, hold, grants } = await moved({ store });
    const reply = hold('/v2/token');
    const leaving = new AbortController();
    const lost = refresh(browser, leaving.signal);
    await reply.arrived;
    leaving.abort();
    await expect(lost).rejects.toThrow();
    reply.release();
    await refresh(browser.copy());

    advanceClock(3 * 86_400);
    expect((await refresh(browser)).status).toBe(201);
    expect((await browser.session()).authenticated).toBe(true);
    expect(grants('refresh_token')).toHaveLength(1);
  },
);

test.each([refresh, logout])('a copy of the cookie is worthless after %o', async (next) => {
  const { browser, grants } = await moved();
  const copy = browser.copy();
  await refresh(browser);
  await next(browser);
  const asked = grants('refresh_token').length;
  expect((await refresh(copy)).status).toBe(401);
  expect(grants('refresh_token')).toHaveLength(asked);
});

describe('passing trouble keeps the cookie, and the next try works', () => {
  test.each([503, 500, 429, 401])('%i from NPR for every call', async (status) => {
    const { browser, fail } = await moved();
    const recover = fail(status);
    expect((await refresh(browser)).status).toBe(status === 401 ? 502 : 503);
    expect([...browser.cookies.keys()]).toEqual(['refresh_token']);
    recover();
    advanceClock(31);
    expect((await refresh(browser)).status).toBe(201);
  });

  test('the store fails after NPR has rotated the token', async () => {
    const store = new OpenStore();
    const { browser, hold, grants } = await moved({ store });
    const reply = hold('/v2/token');
    const first = refresh(browser);
    await reply.arrived;
    store.fail();
    reply.release();
    expect((await first).status).toBe(503);
    store.recover();
    expect((await refresh(browser)).status).toBe(201);
    expect(grants('refresh_token')).toHaveLength(1);
    expect(store.sessions).toHaveLength(1);
  });

  test('the profile that "allow" needs cannot be read', async () => {
    const { browser, fail, grants } = await moved({ allow: ({ sub }) => sub === '4200' });
    const recover = fail(503, '/v2/user');
    expect((await refresh(browser)).status).toBe(503);
    recover();
    expect((await refresh(browser)).status).toBe(201);
    expect(grants('refresh_token')).toHaveLength(1);
  });

  test('the salt was mistyped', async () => {
    const { browser, another, calls, logs } = await moved({
      nprProxy: { encryptionSalt: 'a typo' },
    });
    expect((await refresh(browser)).status).toBe(401);
    expect(calls).toEqual([]);
    expect(JSON.stringify(logs)).toContain('nprProxy.encryptionSalt');
    const mended = { nprProxy: { path: '/oauth2', encryptionSalt: SALT } };
    browser.base = (await inAnotherProcess({ another }, mended)).url;
    expect((await refresh(browser)).status).toBe(201);
  });
});

test('a damaged cookie is just signed out', async () => {
  const { browser, visitor, live, old } = await moved();
  const good = await phpCookie(old.refreshToken ?? '');
  const bytes = Buffer.from(decodeURIComponent(good), 'base64');
  const damaged = fc.oneof(
    fc.constantFrom('%', '%E0%A4%A', '%ff%00', '""', 'deleted', 'A'.repeat(4000)),
    fc.stringMatching(/^[!-:<-~]{1,90}$/),
    fc.nat(bytes.length - 1).map((end) => bytes.subarray(0, end).toString('base64')),
    fc.tuple(fc.nat(bytes.length - 1), fc.nat(7)).map(([at, bit]) => {
      const flipped = bytes.map((byte, index) => (index === at ? byte ^ (1 << bit) : byte));
      return Buffer.from(flipped).toString('base64');
    }),
  );
  // All at once, since one that still reads as a token takes a second to be refused.
  await Promise.all(
    fc.sample(damaged, { seed: 1, numRuns: 80 }).map(async (value) => {
      const stranger = visitor();
      stranger.cookies.set('refresh_token', value);
      expect(await refresh(stranger), value).toMatchObject({
        status: 401,
        json: { type: 'login_required' },
      });
    }),
  );
  expect(live()).toEqual([old]);
  expect((await refresh(browser)).status).toBe(201);
});

test('a cookie that NPR refuses is cleared, and leaves no session behind', async () => {
  const store = new OpenStore();
  const { browser, state } = await moved({ store });
  state.pairs.clear();
  expect((await refresh(browser)).status).toBe(401);
  expect([browser.cookies.size, store.sessions]).toEqual([0, []]);
});

test('someone whom "allow" turns away is not let in by their cookie', async () => {
  const store = new OpenStore();
  const { browser, live } = await moved({ store, allow: () => false });
  expect((await refresh(browser)).status).toBe(401);
  expect([browser.cookies.size, store.sessions]).toEqual([0, []]);
  await eventually(() => expect(live()).toEqual([]));
});

test("a temporary user's cookie makes a guest, not a sign-in", async () => {
  const { browser } = await moved({}, true);
  expect((await refresh(browser)).status).toBe(201);
  expect(await browser.session()).toMatchObject({ authenticated: false, connections: { npr: {} } });
});

test.each(['npr:one:', 'one|', '$~!'])(
  'the prefix "%s" works, as it did in PHP',
  async (cookiePrefix) => {
    const { visitor, old } = await moved({ nprProxy: { cookiePrefix } });
    const browser = visitor();
    browser.cookies.set(`${cookiePrefix}refresh_token`, await phpCookie(old.refreshToken ?? ''));
    expect((await refresh(browser)).status).toBe(201);
    expect(browser.cookies.has(`${cookiePrefix}refresh_token`)).toBe(false);
  },
);

test('/temporary leaves the cookie to be adopted', async () => {
  const { browser } = await moved(WITH_GUESTS);
  expect((await browser.send('/oauth2/temporary')).status).toBe(200);
  await refresh(browser);
  expect((await browser.session()).user.sub).toBe('4200');
});

test('a new login replaces the cookie', async () => {
  const { browser } = await moved();
  await login(browser, '/oauth2');
  expect(browser.cookies.has('refresh_token')).toBe(false);
});

describe('logout with only the cookie', () => {
  test('revokes its token unspent, and clears it', async () => {
    const { browser, live, grants } = await moved();
    expect((await logout(browser)).status).toBe(200);
    expect(browser.cookies.size).toBe(0);
    await eventually(() => expect(live()).toEqual([]));
    expect(grants('refresh_token')).toEqual([]);
  });

  test('is not undone by an adoption in flight on another instance', async () => {
    const { browser, another, hold, live } = await moved({ store: new OpenStore() });
    const elsewhere = browser.copy((await another()).url);
    const reply = hold('/v2/token');
    const adopting = refresh(browser);
    await reply.arrived;
    const leaving = logout(elsewhere);
    reply.release();
    await Promise.all([adopting, leaving]);
    expect((await browser.session()).authenticated).toBe(false);
    await eventually(() => expect(live()).toEqual([]));
  });
});
