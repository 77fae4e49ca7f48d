import { expect, test } from 'vitest';
import { startProvider } from '../support/rig.js';
import { offline, slowReply, startBrowser, until } from './tab.js';

/** A tab signed in at `main` and at `other`. */
async function withTwoProviders() {
  const other = await startProvider();
  const browser = await startBrowser({ providers: { other: other.config } });
  await browser.signIn();
  await browser.navigate(`${browser.url}/auth/login?provider=other`);
  return { auth: browser.openTab().auth, other };
}

test('the state goes from loading to signed out, and a subscriber hears each state once', async () => {
  const { auth, fire, count } = (await startBrowser()).openTab();
  const heard: string[] = [];
  auth.subscribe((state) => heard.push(state.status));

  expect(await auth.ready).toEqual({ status: 'signed-out', connections: {} });
  fire('focus');
  await auth.logout();
  expect(count('/auth/session')).toBe(2);
  expect(heard).toEqual(['loading', 'signed-out']);
});

test('a signed-in state has the user and the connections, and no token', async () => {
  const browser = await startBrowser();
  const { state } = (await browser.signedInTab()).auth;
  expect(state).toMatchObject({
    status: 'signed-in',
    user: { name: 'Demo user' },
    connections: { main: { generation: 1 } },
  });
  for (const secret of browser.provider.issued) expect(JSON.stringify(state)).not.toContain(secret);
});

test('a subscriber that throws stops no other, and one that has left hears no more', async () => {
  const { auth, problems } = await (await startBrowser()).signedInTab();
  const heard: string[] = [];
  auth.subscribe(() => {
    throw new Error('A bug in the page');
  });
  auth.subscribe((state) => heard.push(`left: ${state.status}`))();
  auth.subscribe((state) => heard.push(state.status));

  await auth.logout();
  expect(heard).toEqual(['left: signed-in', 'signed-in', 'signed-out']);
  await until(() => expect(problems[0]).toContain('A bug in the page'));
});

test('tabs follow one another, and then fall quiet', async () => {
  const browser = await startBrowser();
  const first = browser.openTab();
  await first.auth.ready;
  const second = await browser.signedInTab();
  await until(() => expect(first.auth.state.status).toBe('signed-in'));

  await first.auth.logout();
  await until(() => expect(second.auth.state.status).toBe('signed-out'));
  expect([first.count('/auth/session'), second.count('/auth/session')]).toEqual([2, 2]);
});

test('a late /session reply does not undo a logout', async () => {
  const tab = await (await startBrowser()).signedInTab();
  const slow = slowReply();
  tab.intercept('/auth/session', slow.network, 1);
  tab.fire('focus');
  await slow.answered;
  await tab.auth.logout();
  const heard: string[] = [];
  tab.auth.subscribe((state) => heard.push(state.status));

  slow.release();
  await tab.auth.fetch('/api/me');
  expect(heard).toEqual(['signed-out']);
});

test.each(['this tab', 'another tab'])(
  'a late refresh does not undo a logout in %s',
  async (where) => {
    const browser = await startBrowser();
    const tab = await browser.signedInTab();
    const slow = slowReply();
    tab.intercept('/auth/refresh', slow.network);
    const refreshing = tab.auth.refresh();
    await slow.answered;
    await (where === 'this tab' ? tab : browser.openTab()).auth.logout();
    await until(() => expect(tab.auth.state.status).toBe('signed-out'));

    slow.release();
    expect((await refreshing).status).toBe('signed-out');
  },
);

test('a logout that cannot reach the server says so, and does not pretend', async () => {
  const { auth, intercept } = await (await startBrowser()).signedInTab();
  intercept('/auth/logout', offline);
  await expect(auth.logout()).rejects.toMatchObject({ code: 'network_error' });
  expect(auth.state.status).toBe('signed-in');
});

test("logging out of one provider keeps the other's connection", async () => {
  const { auth } = await withTwoProviders();
  expect(Object.keys((await auth.ready).connections)).toHaveLength(2);

  await auth.logout({ provider: 'other' });
  expect(auth.state.status).toBe('signed-in');
  expect(Object.keys(auth.state.connections)).toEqual(['main']);
});

test("one provider's outage does not sign the page out of another", async () => {
  const { auth, other } = await withTwoProviders();
  await auth.ready;
  await other.stop();
  await expect(auth.refresh({ provider: 'other' })).rejects.toMatchObject({
    code: 'provider_unavailable',
  });
  expect(auth.state.status).toBe('signed-in');
});

test('logging out of the only provider shows even if the check after it fails', async () => {
  const { auth, intercept } = await (await startBrowser()).signedInTab();
  intercept('/auth/session', offline);
  await auth.logout({ provider: 'main' });
  expect(auth.state).toEqual({ status: 'signed-out', connections: {} });
});

test('a page restored from the back/forward cache after a logout shows signed out', async () => {
  const browser = await startBrowser();
  const { auth, fire } = await browser.signedInTab();
  await browser.bff.endSessions({ sub: 'user-1' });
  fire('pageshow', { persisted: true });
  await until(() => expect(auth.state.status).toBe('signed-out'));
});

test('a page that loads during a deploy waits it out, and never shows signed out', async () => {
  const browser = await startBrowser();
  await browser.signIn();
  const { auth, intercept } = browser.openTab();
  intercept('/auth/session', () => new Response('<h1>Bad gateway</h1>', { status: 502 }), 2);
  expect((await auth.ready).status).toBe('signed-in');
});

test.each(['focus', 'online', 'half a minute'])(
  'a page that loaded during an outage gives the reason, and recovers after %s',
  async (cue) => {
    const browser = await startBrowser();
    await browser.signIn();
    const tab = browser.openTab();
    tab.intercept('/auth/session', offline, 3);
    expect(await tab.auth.ready).toMatchObject({
      status: 'signed-out',
      error: { code: 'network_error' },
    });

    if (cue === 'half a minute') tab.elapse(30_000);
    else tab.fire(cue);
    await until(() =>
      expect(tab.auth.state).toMatchObject({ status: 'signed-in', error: undefined }),
    );
  },
);

test('a failed check in the background signs nobody out', async () => {
  const { auth, intercept, fire } = await (await startBrowser()).signedInTab();
  intercept('/auth/session', offline);
  fire('focus');
  await auth.fetch('/api/me');
  expect(auth.state.status).toBe('signed-in');
});

test('a wrong baseUrl is named in the error', async () => {
  const browser = await startBrowser({ fallback: (_req, res) => res.end('<!doctype html>') });
  const { error } = await browser.openTab({ baseUrl: '/oauth' }).auth.ready;
  expect(error?.message).toBe('No BFF answered at /oauth.');
});

test('a request that is never answered fails in the end', async () => {
  const { auth, intercept, elapse } = await (await startBrowser()).signedInTab();
  intercept('/auth/logout', () => new Promise(() => {}));
  const logout = auth.logout();
  elapse(40_000);
  await expect(logout).rejects.toMatchObject({ code: 'network_error' });
});
