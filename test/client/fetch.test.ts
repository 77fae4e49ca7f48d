import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../support/listen.js';
import { offline, slowReply, startBrowser, until } from './tab.js';

const unavailable = { status: 503, body: 'Down' };

async function withExpiredToken(options?: { maxRefreshAttempts: number }) {
  const browser = await startBrowser();
  const tab = await browser.signedInTab(options);
  browser.provider.expireAccessTokens();
  return { ...browser, ...tab };
}

test('twenty calls that meet a 401 share one refresh, and all succeed', async () => {
  const { auth, count, refreshes } = await withExpiredToken();
  const replies = await Promise.all(Array.from({ length: 20 }, () => auth.fetch('/api/me')));
  expect(replies.map((reply) => reply.status)).toEqual(Array(20).fill(200));
  expect([count('/auth/refresh'), refreshes()]).toEqual([1, 1]);
  expect(auth.state.connections.main?.generation).toBe(2);
});

test('an API that always says 401 gets one refresh and one retry, and signs nobody out', async () => {
  const { auth, api, refreshes } = await withExpiredToken();
  api.respond((_req, res) => res.writeHead(401).end('Never'));
  const reply = await auth.fetch('/api/me');
  expect([reply.status, await reply.text()]).toEqual([401, 'Never']);
  expect([api.calls.length, refreshes(), auth.state.status]).toEqual([2, 1, 'signed-in']);
});

test('a POST is repeated with its body and headers, even as a Request or a stream', async () => {
  const { auth, url, provider, api } = await withExpiredToken();
  const init = { method: 'POST', body: 'A coat', headers: { 'x-peg': '7' } };
  const stream = () => ({ ...init, body: new Blob([init.body]).stream(), duplex: 'half' });
  for (const call of [
    () => auth.fetch('/api/coats', init),
    () => auth.fetch(new Request(`${url}/api/coats`, init)),
    () => auth.fetch(new URL('/api/coats', url), stream()),
  ]) {
    provider.expireAccessTokens();
    expect(await (await call()).json()).toMatchObject({ method: 'POST', body: 'A coat' });
  }
  expect(api.calls.map((call) => call.headers['x-peg'])).toEqual(Array(6).fill('7'));
});

test('a late 401 for the old token causes no second refresh', async () => {
  const { auth, intercept, count } = await withExpiredToken();
  const slow = slowReply();
  intercept('/api/slow', slow.network, 1);
  const late = auth.fetch('/api/slow');
  await slow.answered;
  await auth.fetch('/api/me');

  slow.release();
  expect([(await late).status, count('/auth/refresh')]).toEqual([200, 1]);
});

test("a HEAD call gets the BFF's own error as a response", async () => {
  const { auth, provider } = await withExpiredToken();
  provider.revokeGrants();
  await auth.fetch('/api/me');
  expect((await auth.fetch('/api/me', { method: 'HEAD' })).status).toBe(401);
});

test('a call that gets through ends an outage at once', async () => {
  const { auth, intercept } = await withExpiredToken({ maxRefreshAttempts: 1 });
  intercept('/auth/refresh', offline, 1);
  await auth.fetch('/api/me');
  expect(auth.state.status).toBe('signed-out');
  await auth.fetch('/auth/health');
  await until(() => expect(auth.state.status).toBe('signed-in'));
});

test('a dead grant signs out at once, with the reason', async () => {
  const { auth, provider, refreshes } = await withExpiredToken();
  provider.revokeGrants();
  expect((await auth.fetch('/api/me')).status).toBe(401);
  expect(auth.state).toMatchObject({ status: 'signed-out', error: { code: 'login_required' } });
  expect(refreshes()).toBe(1);
});

test('a refresh is tried again with backoff, and then the call succeeds', async () => {
  const { auth, intercept, waits } = await withExpiredToken();
  intercept('/auth/refresh', offline, 2);
  expect((await auth.fetch('/api/me')).status).toBe(200);
  expect(waits).toEqual([expect.closeTo(625, -2.4), expect.closeTo(1250, -2.7)]);
});

test.each([
  { retryAfter: '7', waits: [7000], status: 200 },
  { retryAfter: '3600', waits: [], status: 401 },
])('Retry-After $retryAfter leads to waits of $waits', async ({ retryAfter, waits, status }) => {
  const tab = await withExpiredToken();
  const headers = { 'retry-after': retryAfter, 'x-cloakroom-error': 'rate_limited' };
  const body = { error: 'rate_limited', message: 'Too many' };
  tab.intercept('/auth/refresh', () => Response.json(body, { status: 429, headers }), 1);
  expect((await tab.auth.fetch('/api/me')).status).toBe(status);
  expect(tab.waits).toEqual(waits);
});

test.each([undefined, 1, 5])(
  'with maxRefreshAttempts %s an outage ends in signed out, and the next focus undoes that',
  async (attempts) => {
    const { auth, provider, count, fire } = await withExpiredToken(
      attempts ? { maxRefreshAttempts: attempts } : undefined,
    );
    provider.intercept('token', () => unavailable);
    expect((await auth.fetch('/api/me')).status).toBe(401);
    expect(count('/auth/refresh')).toBe(attempts ?? 3);
    expect(auth.state).toMatchObject({
      status: 'signed-out',
      error: { code: 'provider_unavailable' },
    });

    fire('focus');
    await until(() => expect(auth.state).toMatchObject({ status: 'signed-in', error: undefined }));
  },
);

test("a call is repeated when the BFF's store blinks, but not when the API itself fails", async () => {
  const browser = await startBrowser();
  const { auth, intercept, count } = await browser.signedInTab();
  const headers = { 'x-cloakroom-error': 'store_unavailable' };
  const body = { error: 'store_unavailable', message: 'Down' };
  intercept('/api/pay', () => Response.json(body, { status: 503, headers }), 1);
  expect((await auth.fetch('/api/pay', { method: 'POST' })).status).toBe(200);

  browser.api.respond((req) => req.socket.destroy());
  const reply = await auth.fetch('/api/pay', { method: 'POST' });
  expect(await reply.json()).toMatchObject({ error: 'api_unavailable' });
  expect([count('/api/pay'), auth.state.status]).toEqual([3, 'signed-in']);
});

test('a call that carried the ticket from before a new sign-in is repeated, not believed', async () => {
  const browser = await startBrowser();
  const { auth, intercept } = await browser.signedInTab();
  const heard = new Set<string>();
  auth.subscribe((state) => heard.add(state.status));
  intercept('/api/me', (request) => fetch(request), 1);
  expect((await auth.fetch('/api/me')).status).toBe(200);
  expect([...heard]).toEqual(['signed-in']);
});

test('a call with no session gets its 401, with no refresh', async () => {
  const { auth, count } = (await startBrowser()).openTab();
  await auth.ready;
  const reply = await auth.fetch('/api/me');
  expect([reply.status, (await reply.json()).error]).toEqual([401, 'login_required']);
  expect([count('/api/me'), count('/auth/refresh'), auth.state.error]).toEqual([1, 0, undefined]);
});

test('an abort ends a call that is waiting for a refresh, and the refresh goes on', async () => {
  const { auth, intercept } = await withExpiredToken();
  const slow = slowReply();
  intercept('/auth/refresh', slow.network);
  const controller = new AbortController();
  const aborted = auth.fetch('/api/me', { signal: controller.signal });
  const other = auth.fetch('/api/me');
  await slow.answered;
  controller.abort();
  await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });

  slow.release();
  expect((await other).status).toBe(200);
});

test('a network failure rejects as it does with fetch, and is not repeated', async () => {
  const { auth, intercept, count } = await withExpiredToken();
  intercept('/api/me', offline);
  await expect(auth.fetch('/api/me')).rejects.toBeInstanceOf(TypeError);
  expect([count('/api/me'), auth.state.status]).toEqual([1, 'signed-in']);
});

test('a call to any other origin is left exactly as it is', async () => {
  const { auth, requests, count } = await withExpiredToken();
  const elsewhere = await listen((_req, res) =>
    res.writeHead(401, { 'x-cloakroom-provider': 'main' }).end(),
  );
  onTestFinished(elsewhere.close);
  expect((await auth.fetch(elsewhere.url)).status).toBe(401);
  expect([...(requests.at(-1)?.headers ?? [])]).toEqual([]);
  expect(count('/auth/refresh')).toBe(0);
});

test('auth.refresh() replaces the tokens once, however many ask together', async () => {
  const { auth, refreshes } = await withExpiredToken();
  const [state] = await Promise.all([auth.refresh(), auth.refresh()]);
  expect([state.connections.main?.generation, refreshes()]).toEqual([2, 1]);
});
