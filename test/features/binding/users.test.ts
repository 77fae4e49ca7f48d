import { describe, expect, onTestFinished, test } from 'vitest';
import { startApi } from '../../support/api.js';
import { SECRET, startProvider } from '../../support/rig.js';
import { OpenStore, sharedStores } from '../../support/stores.js';
import { advanceClock, holdReply } from '../../support/time.js';
import {
  askToRenew,
  BindingBrowser,
  challengeIn,
  everyDoor,
  PROOF,
  RENEW,
  SITE,
  startSite,
  stopClock,
  tryDoors,
} from './browser.js';

const NEW_SECRET = 'another secret for tests, of 32 characters or more';
const PAGE = { headers: { 'sec-fetch-mode': 'navigate' } };

test.each(['ES256', 'RS256'])('a browser with an %s key goes on through renewals', async (alg) => {
  const { bound, alerts } = await startSite({ session: { deviceBound: { seconds: 300 } } });
  const browser = await bound(alg);
  for (let round = 0; round < 3; round++) {
    advanceClock(301);
    expect(await tryDoors(browser)).toEqual(everyDoor(200));
  }
  expect([browser.signatures.length, alerts]).toEqual([4, []]);
});

test.each(['Lax', 'Strict'] as const)('a %s proof is set as it is described', async (sameSite) => {
  const { bound, deploy } = await startSite();
  const browser = await bound();
  browser.base = (await deploy({ session: { deviceBound: true, sameSite } })).url;
  const { json, headers } = await browser.renew();
  const attributes = ['HttpOnly', 'Path=/', `SameSite=${sameSite}`, 'Secure'];
  expect(json.credentials[0].name).toBe(PROOF);
  expect(json.credentials[0].attributes.split('; ').sort()).toEqual(attributes);
  expect(headers['set-cookie']?.[0].split('; ').slice(2).sort()).toEqual(attributes);
});

test('a browser without the feature, a TV and a packaged app need no proof', async () => {
  const { bound, signedIn, visitor, provider, alerts } = await startSite({ packagedApps: true });
  const [browser, firefox, tv, app] = [await bound(), await signedIn(), visitor(), visitor()];
  app.headers = { origin: 'null', 'x-cloakroom-ticket': 'none' };
  for (const device of [tv, app]) {
    const keep = (reply) => {
      if (device === app) app.headers['x-cloakroom-ticket'] = reply.headers['x-cloakroom-ticket'];
      expect(reply.headers['secure-session-registration']).toBeUndefined();
      return reply.json;
    };
    provider.approveDevice(keep(await device.post('/auth/device')).userCode);
    advanceClock(5);
    keep(await device.post('/auth/device/poll'));
  }
  advanceClock(601);
  for (const other of [firefox, tv, app]) expect(await tryDoors(other)).toEqual(everyDoor(200));
  const { sessions } = (await browser.call('/auth/sessions')).json;
  expect(sessions.map(({ bound }) => bound)).toEqual([true, false, false, false]);
  expect(alerts).toEqual([]);
});

test('many tabs and parallel renewals all get through, and no proof undoes another', async () => {
  const { bound, alerts } = await startSite();
  const browser = await bound();
  advanceClock(500);
  const underWay = browser.copy();
  const renewals = await Promise.all([browser.renew(), browser.renew()]);
  expect(renewals.map(({ status }) => status)).toEqual([200, 200]);
  expect((await underWay.call('/api/me')).status).toBe(200);
  advanceClock(3600);
  const calls = await Promise.all(Array.from({ length: 20 }, () => browser.call('/api/me')));
  expect([calls.map(({ status }) => status), alerts]).toEqual([Array(20).fill(200), []]);
});

describe.each(sharedStores())('on the $name store', ({ setting }) => {
  test("one instance takes another's challenge and proof, also after a restart", async () => {
    const { bound, deploy, bff, url } = await startSite({ store: setting() });
    const [browser, second] = [await bound(), await deploy()];
    const { id, key } = browser.bound;
    advanceClock(601);
    const visitor = browser.copy(second.url);
    const proof = await key.sign(challengeIn(await askToRenew(browser, id)));
    expect((await askToRenew(visitor, id, proof)).status).toBe(200);
    expect(await tryDoors(visitor.copy(url))).toEqual(everyDoor(200));

    const third = await deploy();
    await Promise.all([bff.close(), second.bff.close()]);
    advanceClock(601);
    browser.base = third.url;
    expect((await browser.call('/api/me')).status).toBe(200);
  });
});

test('a changed secret keeps the session, and keeps it bound', async () => {
  const { bound, deploy } = await startSite();
  const browser = await bound();
  browser.base = (await deploy({ secrets: [NEW_SECRET, SECRET] })).url;
  expect(await tryDoors(browser)).toEqual(everyDoor(200));
  // The proof is still the old secret's. The first refusal takes it away.
  browser.base = (await deploy({ secrets: [NEW_SECRET] })).url;
  await browser.session();
  expect(await tryDoors(browser)).toEqual(everyDoor(200));
  const copy = browser.copy();
  advanceClock(601);
  expect(await tryDoors(copy)).toEqual(everyDoor(401));
});

test('an instance that lacks the secret does not make the browser destroy its key', async () => {
  const { bound, deploy, url } = await startSite();
  const browser = await bound();
  browser.base = (await deploy({ secrets: [NEW_SECRET] })).url;
  advanceClock(601);
  expect((await browser.renew()).status).toBe(503);
  browser.base = url;
  expect(await tryDoors(browser)).toEqual(everyDoor(200));
});

test('a laptop that falls asleep in mid-renewal is challenged again, with no alert', async () => {
  const { bound, alerts } = await startSite();
  const browser = await bound();
  const { id, key } = browser.bound;
  const proof = await key.sign(challengeIn(await askToRenew(browser, id)));
  advanceClock(30 * 86_400);
  expect((await askToRenew(browser, id, proof)).status).toBe(403);
  expect([await tryDoors(browser), alerts]).toEqual([everyDoor(200), []]);
});

test.each(['get', 'swap'])('a store that fails to %s in a renewal costs no key', async (method) => {
  const store = new OpenStore();
  const browser = await (await startSite({ store })).bound();
  advanceClock(601);
  store.before = (called) => called === method && Promise.reject(new Error('The store is down'));
  expect((await browser.renew()).status).toBe(503);
  store.recover();
  expect(await tryDoors(browser)).toEqual(everyDoor(200));
});

test('a renewal needs no cookie, as when a link from another site sets it off', async () => {
  const browser = await (await startSite()).bound();
  const { id, key } = browser.bound;
  const ask = (proof?: string) => askToRenew(browser, id, proof, { cookie: undefined });
  expect((await ask(await key.sign(challengeIn(await ask())))).status).toBe(200);
});

test('signing in again, or to a second provider, keeps the key', async () => {
  const second = await startProvider();
  const { bound, alerts } = await startSite({ providers: { second: second.config } });
  const browser = await bound();
  const { id } = browser.bound;
  for (const provider of ['second', 'main']) {
    advanceClock(601);
    await browser.login({ provider });
  }
  expect(Object.keys((await browser.session()).connections)).toEqual(['main', 'second']);
  expect([browser.bound.id, alerts]).toEqual([id, []]);
});

test("a sign-in that overtakes the refresh of an API's token is the grant that counts", async () => {
  const api = await startApi(() => 'anyone');
  onTestFinished(api.close);
  const { bound, provider } = await startSite({
    apis: { '/own': { target: api.url, token: { audience: 'bills' } } },
  });
  const newest = (kind: string) => provider.issued.findLast((token) => token.startsWith(kind));
  const browser = await bound();
  const held = holdReply(provider);
  const call = browser.call('/own');
  await held.arrived;
  await browser.login();
  const [loginToken, refreshToken] = [newest('access'), newest('refresh')];
  held.release();

  expect((await call).status).toBe(200);
  const asked = provider.calls.findLast(({ endpoint }) => endpoint === 'token').params;
  expect(asked).toMatchObject({ audience: 'bills', refresh_token: refreshToken });
  expect(api.calls[0].headers.authorization).toBe(`Bearer ${newest('access')}`);
  expect(newest('access')).not.toBe(loginToken);
});

test('a session that begins with a pasted key is bound too', async () => {
  const api = await startApi(() => 'anyone');
  onTestFinished(api.close);
  const keys = { endpoints: { api: api.url }, dialect: { key: { check: '/me' } } };
  const browser = new BindingBrowser((await startSite({ providers: { keys } })).url, SITE);
  await browser.post('/auth/connect', { provider: 'keys', apiKey: 'a-key' });
  expect(browser.bound).toBeDefined();
});

test('the next person to sign in gets a new key, and the old one is ended', async () => {
  const { bound, provider } = await startSite();
  const browser = await bound();
  const { id } = browser.bound;
  provider.user = { sub: 'user-2' };
  await browser.login();
  expect((await askToRenew(browser, id)).json).toEqual({ session_identifier: id, continue: false });
  advanceClock(601);
  expect((await browser.session()).user.sub).toBe('user-2');
});

test('logout ends the session, and has the browser give up its key', async () => {
  const browser = await (await startSite()).bound();
  const copy = browser.copy();
  await browser.post('/auth/logout');
  expect([...browser.cookies]).toEqual([]);
  await browser.session();
  expect(browser.bound).toBeUndefined();
  expect(await tryDoors(copy)).toEqual(everyDoor(401));
});

test('a session that is ended from another device gives up its key at the next renewal', async () => {
  const { bound } = await startSite();
  const [lost, kept] = [await bound(), await bound()];
  await kept.post('/auth/sessions/end', { id: 'others' });
  advanceClock(601);
  expect([(await lost.call('/api/me')).error, lost.bound]).toEqual(['login_required', undefined]);
});

test('a protected page reloads for a proof twice at most, and then offers a sign-in', async () => {
  const browser = await (await startSite()).bound();
  browser.signs = false;
  advanceClock(601);
  const load = () => browser.send('/private', PAGE);
  const replies = [await load(), await load(), await load()];
  expect(replies.map(({ status, headers }) => [status, headers.refresh])).toEqual([
    [401, '1'],
    [401, '1'],
    [401, undefined],
  ]);
  expect(replies[0].text).toContain('<title>Checking this device');
  expect(replies[2].text).toContain('<title>This device could not be confirmed');
  expect(replies[2].text).toContain(`${SITE}/auth/login?`);
  await browser.login();
  expect((await load()).text).toBe('Private');
});

test('requests that race the registration are sent round again, with no alert', async () => {
  const { bound, alerts } = await startSite();
  stopClock();
  const early = (await bound()).copy();
  early.cookies.delete(PROOF);
  const loadScript = () =>
    early.send('/private/app.js', { headers: { 'sec-fetch-dest': 'script' } });
  const [call, script] = await Promise.all([early.call('/api/me'), loadScript()]);
  expect([call.error, call.headers['retry-after']]).toEqual(['proof_required', '1']);
  expect([script.status, script.location, alerts]).toEqual([307, `${SITE}/private/app.js`, []]);
  advanceClock(3);
  expect([(await loadScript()).status, alerts.length]).toEqual([401, 1]);
});

test('a proof costs a proxied call no call to the store', async () => {
  const callsOf = async (deviceBound: boolean) => {
    const store = new OpenStore();
    const site = await startSite({ store, session: { deviceBound } });
    const browser = await (deviceBound ? site.bound() : site.signedIn());
    const calls: string[] = [];
    // The queue of revocations is looked at on a timer.
    store.before = (method, key) => key === 'revocations' || calls.push(method);
    expect((await browser.call('/api/me')).status).toBe(200);
    return calls;
  };
  expect([await callsOf(true), await callsOf(false)]).toEqual([['get'], ['get']]);
});

test('with the setting off again, nothing is offered and bound sessions go on unbound', async () => {
  const { bound, deploy } = await startSite();
  const [browser, off] = [await bound(), await deploy({ session: {} })];
  browser.base = off.url;
  advanceClock(601);
  expect(await tryDoors(browser)).toEqual(everyDoor(200));
  expect((await off.visitor().login()).headers['secure-session-registration']).toBeUndefined();
  expect((await browser.post(RENEW)).status).toBe(404);
});

test('a step-up that brings no refresh token keeps that of a bound session', async () => {
  const site = await startSite();
  const browser = await site.bound();
  site.provider.options.refreshTokens = false;
  await browser.login({ provider: 'main', prompt: 'login' });
  advanceClock(3601);
  expect([(await browser.call('/api/me')).status, site.refreshes()]).toEqual([200, 1]);
});

test('a second load of the callback is offered no second key', async () => {
  const site = await startSite();
  const browser = new BindingBrowser(site.url, SITE);
  const callback = await browser.authorize({ provider: 'main' });
  const cookie = browser.cookieHeader;
  await browser.send(callback);
  const again = await browser.send(callback, { headers: { cookie } });
  expect([again.location, site.reasons(), (await browser.session()).authenticated]).toEqual([
    `${SITE}/`,
    [],
    true,
  ]);
});
