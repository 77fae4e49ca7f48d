import { expect, test } from 'vitest';
import { slowReply, startBrowser } from './tab.js';

async function inTokenMode(main: object = { exposeToken: true }) {
  const browser = await startBrowser({ main });
  const base = `${browser.api.url}/v1`;
  return { ...browser, ...(await browser.signedInTab({ directApis: [base] })), base };
}

test('calls to a direct API share one token, which is kept only in memory', async () => {
  const { auth, base, count, window, provider } = await inTokenMode();
  const replies = await Promise.all([auth.fetch(base), auth.fetch(`${base}/me?all`)]);
  replies.push(await auth.fetch(`${base}/coats`));

  expect(replies.map((reply) => reply.status)).toEqual([200, 200, 200]);
  expect(count('/auth/token')).toBe(1);
  expect([window.localStorage.length, window.sessionStorage.length]).toEqual([0, 0]);
  for (const secret of provider.issued) expect(JSON.stringify(auth)).not.toContain(secret);
});

test('the token goes nowhere but under the named address', async () => {
  const { auth, api, base, requests } = await inTokenMode();
  await auth.fetch(base);
  for (const url of [`${base}0/me`, `${base}/../admin`, `${api.url}/?/v1/`, '/api/me']) {
    await auth.fetch(url);
    expect(requests.at(-1)?.headers.has('authorization'), url).toBe(false);
  }
});

test('a 401 from a direct API leads to one refresh and a new token', async () => {
  const { auth, base, provider, refreshes } = await inTokenMode();
  await auth.fetch(base);
  provider.expireAccessTokens();
  const replies = await Promise.all([
    auth.fetch(base),
    auth.fetch(base, { method: 'PUT', body: 'x' }),
  ]);
  expect(replies.map((reply) => reply.status)).toEqual([200, 200]);
  expect(refreshes()).toBe(1);
});

test('a token is given up before it expires', async () => {
  const { auth, base, count, elapse } = await inTokenMode();
  await auth.fetch(base);
  elapse(3_500_000);
  await auth.fetch(base);
  expect(count('/auth/token')).toBe(2);
});

test('logout forgets the token, even one that was still on its way', async () => {
  const { auth, base, intercept } = await inTokenMode();
  const slow = slowReply();
  intercept('/auth/token', slow.network, 1);
  const early = auth.fetch(base);
  await slow.answered;
  await auth.logout();
  slow.release();
  await early;
  await expect(auth.fetch(base)).rejects.toMatchObject({ code: 'login_required' });
});

test('without exposeToken the call fails with the reason, and the API hears nothing', async () => {
  const { auth, base, api } = await inTokenMode({});
  await expect(auth.fetch(base)).rejects.toMatchObject({ code: 'token_not_exposed' });
  expect(api.calls).toEqual([]);
});
