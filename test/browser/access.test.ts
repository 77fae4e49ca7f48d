import { expect, test } from 'vitest';
import { useChromium } from '../support/chromium.js';
import { eventually, startSite, statusOf } from './site.js';

const openPage = useChromium();

test.each([
  [{}, 401],
  [{ '/manifest.webmanifest': false }, 200],
])(
  'a signed-in browser asks for the manifest with no cookie: %j gives %i',
  async (open, status) => {
    const site = await startSite({ protect: { '/': true, ...open } });
    const page = await openPage();
    await page.goto(site.pageUrl);
    await eventually(() => statusOf(page)).toBe('signed-in');
    const statuses = [];
    const cdp = await page.context().newCDPSession(page);
    cdp.on('Network.responseReceived', ({ type, response }) => {
      if (type === 'Manifest') statuses.push(response.status);
    });
    await cdp.send('Network.enable');
    await page.evaluate(
      `document.head.innerHTML = '<link rel="manifest" href="/manifest.webmanifest">'`,
    );
    await cdp.send('Page.getAppManifest');
    await eventually(() => statuses[0]).toBe(status);
  },
);

test('a page on another origin that shows the last user saves nothing, and follows', async () => {
  const site = await startSite({
    hosts: { bff: 'bff.shop.localhost', page: 'www.shop.localhost' },
  });
  const page = await openPage();
  await page.goto(site.pageUrl);
  await page.click('#redirect');
  await eventually(() => statusOf(page)).toBe('signed-in');

  // The other login ends where there is no SDK, and this page gets no event that would make it ask.
  site.provider.user = { sub: 'user-2' };
  const other = await page.context().newPage();
  await other.goto(`${site.bffUrl}/auth/login?returnTo=/auth/health`);
  const save = `auth.fetch('${site.bffUrl}/api/drafts', { method: 'POST', body: 'A draft' })
    .then((reply) => [reply.status, auth.state.user.sub])`;
  expect([await page.evaluate(save), site.api.calls]).toEqual([[409, 'user-2'], []]);
});
