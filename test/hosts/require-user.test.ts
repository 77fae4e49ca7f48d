import { expect, test } from 'vitest';
import { startRig } from '../support/rig.js';
import { inAnotherProcess, OpenStore } from '../support/stores.js';
import { advanceClock } from '../support/time.js';

async function start(options = {}) {
  const rig = await startRig({ store: new OpenStore(), ...options });
  let profile: object = { role: 'editor' };
  rig.provider.intercept('userinfo', () => ({ body: { sub: 'user-1', ...profile } }));
  const visitor = await rig.signedIn();
  return {
    ...rig,
    visitor,
    profileSays: (claims: object) => (profile = claims),
    request: (headers = {}) =>
      new Request(rig.url, { headers: { cookie: visitor.cookieHeader, ...headers } }),
  };
}

const outcome = (asked) =>
  asked.then(
    ({ sub }) => sub,
    ({ code }) => code,
  );
const ADMINS = { groups: ['admin'] };
const EDITORS = { claims: { role: 'editor' } };

test('it gives a copy of the user, or says why not', async () => {
  const { bff, request, url } = await start();
  (await bff.requireUser(request())).role = 'owner';
  const outcomes = [
    bff.requireUser(request().headers, EDITORS),
    bff.requireUser(
      request(),
      async ({ role }, provider) => role === 'editor' && provider === 'main',
    ),
    bff.requireUser(request(), { claims: { role: 'owner' } }),
    bff.requireUser(new Request(url)),
    bff.requireUser(request({ 'x-cloakroom-for': 'main=user-2' })),
  ];
  expect(await Promise.all(outcomes.map(outcome))).toEqual([
    ...['user-1', 'user-1', 'not_allowed', 'login_required', 'user_changed'],
  ]);
});

test.each([
  [{ groups: undefined }, 'requireUser.groups: is undefined'],
  [{}, 'requireUser: needs at least one rule'],
  [{ group: ['a'] }, 'did you mean "groups"?'],
  [{ provider: 'other' }, 'requireUser.provider: names no provider'],
  [null, 'requireUser: must be an object'],
  ['admin', 'requireUser: must be an object'],
])('the rules %j are a mistake, and let nobody in', async (rules, message) => {
  const { bff, request } = await start();
  await expect(bff.requireUser(request(), rules)).rejects.toThrow(message);
});

test.each([
  ['rules', EDITORS],
  ['a function', ({ role }) => role === 'editor'],
])('a claim that only %s in code name is followed, on every instance', async (_name, rules) => {
  const { bff, request, another, visitor, profileSays } = await start();
  expect(await outcome(bff.requireUser(request(), rules))).toBe('user-1');
  profileSays({});
  await visitor.copy((await another()).url).post('/auth/refresh');
  expect(await outcome(bff.requireUser(request(), rules))).toBe('not_allowed');
});

test('and is read afresh the first time, since no refresh has followed it so far', async () => {
  const { bff, request, visitor, profileSays, provider } = await start();
  profileSays({});
  await visitor.post('/auth/refresh');
  for (const reads of [2, 2]) {
    expect(await outcome(bff.requireUser(request(), EDITORS))).toBe('not_allowed');
    expect(provider.count('userinfo')).toBe(reads);
  }
});

test('with the cookie store, it learns of a dead grant as protect does', async () => {
  const { bff, request, provider } = await start({ store: 'cookie' });
  provider.revokeGrants();
  advanceClock(3601);
  expect(await outcome(bff.requireUser(request()))).toBe('login_required');
});

test('an outage of the store is no sign-out', async () => {
  const { bff, request, config } = await start();
  config.store.fail();
  expect(await outcome(bff.requireUser(request()))).toBe('store_unavailable');
});

test("with the cookie store, a page's own process follows the newer cookie", async () => {
  const rig = await startRig({
    store: 'cookie',
    protect: { '/admin': ADMINS },
    fallback: (_req, res) => res.end(),
  });
  rig.provider.options.idTokenClaims = { groups: ['admin'], plan: 'pro' };
  rig.provider.intercept('userinfo', () => ({ body: { sub: 'user-1', plan: 'pro' } }));
  const visitor = await rig.signedIn();
  const page = await inAnotherProcess(rig);
  const ask = (rules) =>
    outcome(page.bff.requireUser(new Headers({ cookie: visitor.cookieHeader }), rules));
  expect([await ask({ claims: { plan: 'pro' } }), await ask(ADMINS)]).toEqual(['user-1', 'user-1']);
  rig.provider.options.idTokenClaims = { groups: [], plan: 'pro' };
  advanceClock(3601);
  expect((await visitor.call('/admin')).status).toBe(403);
  expect(await ask(ADMINS)).toBe('not_allowed');
});

test('and asking at one instance leads to no spent refresh token', async () => {
  const a = await startRig({ store: 'cookie' });
  a.provider.user.groups = ['admin'];
  const visitor = await a.signedIn();
  const b = await inAnotherProcess(a);
  const atB = (path) => (
    (visitor.base = b.url),
    visitor.call(path).finally(() => (visitor.base = a.url))
  );
  await b.bff.requireUser(new Headers({ cookie: visitor.cookieHeader }), ADMINS);
  advanceClock(3601);
  expect((await visitor.call('/api/me')).status).toBe(200);
  const { status } = await atB('/api/me');
  const sent = a.provider.calls.flatMap(({ params }) => params.refresh_token ?? []);
  expect([status, sent.length - new Set(sent).size]).toEqual([200, 0]);
});
