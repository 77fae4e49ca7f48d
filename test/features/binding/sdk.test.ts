import { expect, test } from 'vitest';
import { startBrowser, until } from '../../client/tab.js';
import { advanceClock } from '../../support/time.js';
import { PROOF, startSite } from './browser.js';

/** A tab whose requests are made by a bound browser. */
async function openTab() {
  const [site, tabs] = [await startSite(), await startBrowser()];
  const browser = await site.bound();
  const tab = tabs.openTab();
  for (const path of ['/auth/session', '/api/coats']) {
    tab.intercept(path, async (request) => {
      const { method } = request;
      const { text, status, headers } = await browser.call(path, {
        method,
        body: await request.text(),
      });
      return new Response(text, { status, headers: headers as Record<string, string> });
    });
  }
  expect((await tab.auth.ready).status).toBe('signed-in');
  return { ...tab, browser, api: site.api };
}

test('a proof that only the browser thinks good is replaced, and a POST arrives once', async () => {
  const { auth, browser, api } = await openTab();
  const statuses = new Set<string>();
  auth.subscribe(({ status }) => void statuses.add(status));
  browser.cookies.set(PROOF, 'sealed-by-a-secret-that-is-gone');
  const reply = await auth.fetch('/api/coats', { method: 'POST', body: 'A coat' });
  expect([(await reply.json()).body, api.calls.length]).toEqual(['A coat', 1]);
  expect(statuses).not.toContain('signed-out');
});

test('without a proof the SDK gives up after its attempts, and comes back by itself', async () => {
  const { auth, browser, count, elapse } = await openTab();
  browser.signs = false;
  advanceClock(601);
  expect([(await auth.fetch('/api/coats')).status, count('/api/coats')]).toEqual([401, 3]);
  expect(auth.state).toMatchObject({ status: 'signed-out', error: { code: 'proof_required' } });
  browser.signs = true;
  elapse(30_000);
  await until(() => expect(auth.state.status).toBe('signed-in'));
});
