import { createRequire } from 'node:module';
import { expect, onTestFinished, test, vi } from 'vitest';
import { eventually } from '../support/time.js';
import { fetchAs } from './login.js';
import { phpCookie, startDropIn, WITH_GUESTS } from './rig.js';

const NPR_HOST = /^https:\/\/\w+\.api\.npr\.org(?=\/)/;

/** NPR's own SDK, unmodified, behind a `fetch` that reaches the BFF and the stand-in only. */
async function startSdk() {
  const rig = await startDropIn(WITH_GUESTS);
  const browser = rig.visitor();
  const send = fetchAs(browser, { origin: rig.url });
  const realFetch = fetch;
  vi.stubGlobal('fetch', async (url: string, init?: RequestInit) => {
    if (url.startsWith(`${rig.url}/`)) return send(url, init);
    // The BFF's own calls, since it runs in this process.
    if (url.startsWith(`${rig.standIn.url}/`)) return realFetch(url, init);
    if (NPR_HOST.test(url)) return send(url.replace(NPR_HOST, rig.standIn.url), init);
    throw new TypeError(`Fenced off: ${url}`);
  });
  onTestFinished(() => void vi.unstubAllGlobals());

  const { NprOneSDK: Sdk } = createRequire(import.meta.url)('@npr/npr-one-sdk');
  const { clientId } = rig.state.settings;
  Sdk.config = { authProxyBaseUrl: `${rig.url}/oauth2`, clientId, accessToken: '' };
  return { ...rig, browser, Sdk, sdk: new Sdk() };
}

test("NPR's SDK signs in by device code, refreshes after a 401, and logs out", async () => {
  const { Sdk, sdk, state, live, grants, browser } = await startSdk();
  const code = await sdk.getDeviceCode();
  const polling = sdk.pollDeviceCode();
  await eventually(() => expect(browser.replies.at(-1)?.text).toContain('authorization_pending'));
  state.answerDevice(code.userCode, true);
  await polling;
  expect((await sdk.getUser()).attributes.firstName).toBe('Demo');

  const refused = Sdk.accessToken;
  for (const pair of live()) pair.expiresAt = 0;
  expect((await sdk.searchStations('Thimble'))[0].id).toBe('902');
  expect(Sdk.accessToken).not.toBe(refused);
  expect(grants('refresh_token')).toHaveLength(1);
  expect([code.deviceCode, Sdk.refreshToken]).toEqual([null, '']);

  expect(await sdk.logout()).toBe(true);
  await eventually(() => expect(live()).toEqual([]));
  expect((await browser.session()).authenticated).toBe(false);
});

test("NPR's SDK makes a temporary user, whose history a later login inherits", async () => {
  const { sdk, state } = await startSdk();
  await sdk.createTemporaryUser();
  expect((await sdk.getUser()).isTemporary()).toBe(true);
  const story = await sdk.getRecommendation();
  state.accounts.at(-1)?.ratings.push({ mediaId: story.attributes.uid, rating: 'THUMBUP' });

  state.answerDevice((await sdk.getDeviceCode(['identity.readonly'])).userCode, true);
  await sdk.pollDeviceCode();
  expect((await sdk.getHistory())[0].attributes.uid).toBe(story.attributes.uid);
  expect((await sdk.getUser()).isTemporary()).toBe(false);
});

test("NPR's SDK does not notice the move from PHP", async () => {
  const { Sdk, sdk, state, browser } = await startSdk();
  const old = Object.assign(state.issue(state.listener), { expiresAt: 0 });
  Sdk.accessToken = old.accessToken;
  browser.cookies.set('refresh_token', await phpCookie(old.refreshToken ?? ''));
  expect((await sdk.getUser()).attributes.id).toBe('4200');
  expect(browser.cookies.has('refresh_token')).toBe(false);
});
