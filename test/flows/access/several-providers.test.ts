// A rule judges one sign-in, the same at every door, and nothing is left of someone who is signed out.
import { describe, expect, onTestFinished, test } from 'vitest';
import { DOORS, startDoors } from '../../support/doors.js';
import { listen } from '../../support/listen.js';
import { startProvider, startRig } from '../../support/rig.js';
import { advanceClock, eventually, holdReply } from '../../support/time.js';

const ADMINS = { groups: ['admin'] };

/** `main` comes first, and so names the user. Each API answers with the token that it got. */
async function start({ second: settings = {}, rule = ADMINS as object, ...options } = {}) {
  const second = await startProvider();
  const echo = await listen((req, res) => res.end(req.headers.authorization?.slice(7)));
  onTestFinished(echo.close);
  const target = echo.url;
  const site = await startDoors({
    providers: { second: { ...second.config, ...settings } },
    protect: { '/private': rule },
    apis: {
      '/user': { target, provider: 'main', allow: rule },
      '/app': { target, provider: 'main', credential: 'app', allow: rule },
      '/none': { target, credential: 'none', allow: rule },
      '/second': { target, provider: 'second' },
      '/second-app': { target, provider: 'second', credential: 'app', allow: ADMINS },
    },
    ...options,
  });
  async function signIn(...providers: string[]) {
    const visitor = site.visitor();
    for (const provider of providers) await visitor.login({ provider });
    return visitor;
  }
  return { ...site, second, signIn };
}

async function statuses(visitor, paths = ['/user', '/app', '/none', '/private']) {
  const all = [];
  for (const path of paths) all.push((await visitor.call(path)).status);
  return all;
}

describe('an admin only at the second provider', () => {
  test('is none at any door that judges the first', async () => {
    const site = await start();
    site.second.user.groups = ['admin'];
    const visitor = await site.signIn('second', 'main');
    expect(await statuses(visitor)).toEqual([403, 403, 403, 403]);
    expect(await statuses(visitor, ['/auth/verify?group=admin', '/second-app'])).toEqual([
      403, 200,
    ]);
  });

  test("has to sign in at an API's own provider, whatever its credential", async () => {
    const site = await start();
    site.second.user.groups = ['admin'];
    expect(await statuses(await site.signIn('second'))).toEqual([401, 401, 200, 200]);
  });

  test('is one wherever a rule names that provider, and a page load is sent there', async () => {
    const site = await start({ rule: { provider: 'second', ...ADMINS } });
    site.second.user.groups = ['admin'];
    const visitor = await site.signIn('main');
    expect(await statuses(visitor)).toEqual([401, 401, 401, 401]);
    const { location } = await visitor.send('/private', { headers: { accept: 'text/html' } });
    expect(new URL(location).searchParams.get('provider')).toBe('second');
    await visitor.login({ provider: 'second' });
    expect(await statuses(visitor)).toEqual([200, 200, 200, 200]);
  });
});

test('identity: false signs out those who had signed in there, and leaves them its API', async () => {
  const site = await startDoors();
  const visitor = await site.signedIn();
  const main = { ...site.provider.config, identity: false };
  const there = visitor.copy((await site.deploy({ providers: { main } })).url);
  for (const ask of Object.values(DOORS)) expect(await ask(there)).toBe(401);
  expect((await there.call('/api/me')).status).toBe(200);
});

describe('with a connection that signs nobody in', () => {
  async function connected(options = {}) {
    const site = await start({ second: { identity: false }, ...options });
    site.provider.user.groups = ['staff'];
    return { ...site, visitor: await site.signIn('main', 'second') };
  }

  test('someone whom allow throws out loses it, though they call only its API', async () => {
    const { visitor, provider, second, config } = await connected({ allow: { groups: ['staff'] } });
    provider.options.idTokenClaims = { groups: [] };
    advanceClock(3601);
    expect([(await visitor.call('/second')).status, config.store.sessions]).toEqual([401, []]);
    await eventually(() => expect(second.count('revocation')).toBe(2));
  });

  test('it does not count while a changed rule refuses them, and does again afterwards', async () => {
    const { visitor, deploy } = await connected();
    const strict = visitor.copy((await deploy({ allow: ADMINS })).url);
    expect([(await strict.call('/second')).status, (await strict.session()).connections]).toEqual([
      401,
      {},
    ]);
    expect((await visitor.call('/second')).status).toBe(200);
  });

  test('endSessions finds it after their sign-in has ended', async () => {
    const { visitor, bff } = await connected();
    await visitor.post('/auth/logout', { provider: 'main' });
    expect((await visitor.call('/second')).status).toBe(200);
    expect(await bff.endSessions({ provider: 'main', sub: 'user-1' })).toBe(1);
    expect((await visitor.call('/second')).status).toBe(401);
  });

  test.each([
    ['disconnecting', true],
    ['not disconnecting', false],
  ])('a slow refresh does not undo a change of account, after %s', async (_name, disconnects) => {
    const { visitor, second } = await connected();
    const held = holdReply(second);
    const slow = visitor.post('/auth/refresh', { provider: 'second' });
    await held.arrived;
    const late = second.issued.findLast((token) => token.startsWith('refresh'));
    if (disconnects) await visitor.post('/auth/logout', { provider: 'second' });
    second.user = { sub: 'user-2' };
    await visitor.login({ provider: 'second' });
    held.release();
    await slow;

    expect(second.introspect((await visitor.call('/second')).text).sub).toBe('user-2');
    await eventually(() => expect(second.calls.map(({ params }) => params.token)).toContain(late));
  });
});

test('a sign-in that a changed rule refuses does not spoil a new one elsewhere', async () => {
  const site = await start();
  const visitor = await site.signIn('main');
  site.second.user.groups = ['admin'];
  const there = visitor.copy((await site.deploy({ allow: ADMINS })).url);
  await there.login({ provider: 'second' });
  expect(Object.keys((await there.session()).connections)).toEqual(['second']);
});

test('endSessions ends a session that a login moves in the same instant', async () => {
  const site = await start();
  const visitor = await site.signIn('main');
  const callback = await visitor.authorize({ provider: 'second' });
  const { store } = site.config;
  // The login runs between the search for the user's sessions and the first read of one.
  store.before = async (method, key) => {
    if (method !== 'get' || !key.startsWith('session:')) return;
    store.recover();
    await visitor.send(callback);
  };
  expect(await site.bff.endSessions({ provider: 'main', sub: 'user-1' })).toBe(1);
  expect((await visitor.session()).authenticated).toBe(false);
});

test('a page under two rules sends the user to the login that is lacking', async () => {
  const second = await startProvider();
  const site = await startDoors({
    providers: { second: second.config },
    protect: {
      '/': { provider: 'main', ...ADMINS },
      '/private': { provider: 'second', ...ADMINS },
    },
  });
  site.provider.user.groups = second.user.groups = ['admin'];
  const visitor = site.visitor();
  const asked = [];
  for (let round = 0; round < 4; round++) {
    const { location } = await visitor.send('/private.html', { headers: { accept: 'text/html' } });
    if (!location) break;
    asked.push(new URL(location).searchParams.get('provider'));
    await visitor.login({ provider: asked.at(-1) });
  }
  expect(asked.sort()).toEqual(['main', 'second']);
});

test('a session that another person has taken over is theirs, whatever is left of the first', async () => {
  const third = await startProvider();
  const second = await startProvider();
  const site = await startDoors({
    providers: { second: second.config, files: { ...third.config, identity: false } },
  });
  const visitor = await site.signedIn({ provider: 'main' });
  await visitor.login({ provider: 'files' });
  await visitor.post('/auth/logout', { provider: 'main' });
  await visitor.login({ provider: 'second' });
  const headers = { 'x-cloakroom-for': 'main=user-1, files=user-1' };
  expect((await visitor.call('/private', { method: 'POST', headers })).error).toBe('user_changed');
});

test("a token that expires during another sign-in's confirmation is refreshed, not sent", async () => {
  const second = await startProvider({ accessTokenSeconds: 100 });
  const rig = await startRig({
    script: { accessTokenSeconds: 1000 },
    providers: { second: second.config },
  });
  const browser = rig.visitor();
  await browser.login({ provider: 'main' });
  await browser.login({ provider: 'second' });
  advanceClock(200);
  const held = holdReply(second);
  const call = browser.call('/api/me');
  await held.arrived;
  advanceClock(801);
  held.release();
  expect([(await call).status, rig.refreshes()]).toEqual([200, 1]);
});
