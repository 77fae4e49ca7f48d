// A call belongs to the user whom the page showed when it was made.
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../support/listen.js';
import { startProvider } from '../support/rig.js';
import { slowReply, startBrowser } from './tab.js';

const SAVE = { method: 'POST', body: "Ada's draft" };
/** Any text can be a subject. */
const ADA = 'ada, é&=+';

async function start({ direct = false, ...options } = {}) {
  const browser = await startBrowser({ main: { exposeToken: true }, ...options });
  browser.provider.user = { sub: ADA };
  const tab = await browser.signedInTab({ directApis: direct ? [browser.api.url] : [] });
  return {
    ...browser,
    ...tab,
    /** Runs on a page with no SDK, so that no tab is notified. */
    signInAsBob() {
      browser.provider.user = { sub: 'bob' };
      return browser.signIn();
    },
  };
}

test("a tab that still shows Ada saves nothing as Bob, follows, and then makes Bob's calls", async () => {
  const { auth, api, signInAsBob, count } = await start();
  expect((await (await auth.fetch('/api/me')).json()).user.sub).toBe(ADA);
  await signInAsBob();
  const reply = await auth.fetch('/api/drafts', SAVE);
  expect([reply.status, (await reply.json()).error]).toEqual([409, 'user_changed']);
  expect([api.calls.length, count('/api/drafts'), auth.state.user.sub]).toEqual([1, 1, 'bob']);
  expect((await (await auth.fetch('/api/me')).json()).user.sub).toBe('bob');
  expect(Object.keys(api.calls[1].headers).join()).not.toContain('cloakroom');
});

test.each([
  ['through the proxy', false],
  ['to a direct API', true],
])("Ada's POST %s is not repeated as Bob after a 401", async (_name, direct) => {
  const { auth, api, provider, intercept, signInAsBob, openTab } = await start({ direct });
  const address = direct ? `${api.url}/api/drafts` : '/api/drafts';
  await auth.fetch(address);
  provider.expireAccessTokens();
  const slow = slowReply();
  intercept('/api/drafts', slow.network, 1);
  const saving = auth.fetch(address, SAVE);
  await slow.answered;
  await signInAsBob();
  await openTab().auth.ready;
  slow.release();
  expect([(await saving).ok, api.calls.length, auth.state.user.sub]).toEqual([false, 2, 'bob']);
});

test.each([
  ['a protected page', (auth) => auth.fetch('/private', SAVE).then((reply) => reply.json())],
  ['/verify', (auth) => auth.fetch('/auth/verify').then((reply) => reply.json())],
  ['endSession', (auth) => auth.endSession('others')],
  ['connect', (auth) => auth.connect({ key: "Ada's key" })],
  ['chooseTenant', (auth) => auth.chooseTenant({ tenant: 'a' })],
])('the same holds for %s', async (_name, call) => {
  const { auth, signInAsBob } = await start({ protect: { '/private': true } });
  await signInAsBob();
  const { error, code } = await call(auth).catch((thrown) => thrown);
  expect([error ?? code, auth.state.user.sub]).toEqual(['user_changed', 'bob']);
});

test('a logout works from a tab that shows someone else', async () => {
  const { auth, signInAsBob, openTab } = await start();
  await signInAsBob();
  await auth.logout();
  expect((await openTab().auth.ready).status).toBe('signed-out');
});

test('a new login by the same person, or one more provider, changes nothing for a call', async () => {
  const second = await startProvider();
  const { auth, signIn, navigate, url } = await start({ providers: { second: second.config } });
  await signIn();
  await navigate(`${url}/auth/login?provider=second`);
  expect((await auth.fetch('/api/drafts', SAVE)).status).toBe(200);
});

test('someone else at another provider is someone else', async () => {
  const second = await startProvider();
  const site = await start({ providers: { second: second.config }, protect: { '/private': true } });
  site.provider.revokeGrants();
  await site.bff.endSessions({ provider: 'main', sub: ADA });
  await site.navigate(`${site.url}/auth/login?provider=second`);
  expect((await site.auth.fetch('/private', SAVE)).status).toBe(409);
});

test('another account at a connected service stops only the calls to that service', async () => {
  const drive = await startProvider();
  const files = await listen((_req, res) => res.end());
  onTestFinished(files.close);
  const { auth, navigate, url } = await start({
    providers: { drive: { ...drive.config, identity: false } },
    apis: {
      '/api': { target: files.url, provider: 'main' },
      '/files': { target: files.url, provider: 'drive' },
    },
  });
  await navigate(`${url}/auth/login?provider=drive`);
  await auth.refresh({ provider: 'main' });
  drive.user = { sub: 'another' };
  await navigate(`${url}/auth/login?provider=drive`);
  const saves = [await auth.fetch('/api', SAVE), await auth.fetch('/files', SAVE)];
  expect(saves.map(({ status }) => status)).toEqual([200, 409]);
});
