import { expect, test } from 'vitest';
import { useChromium } from '../support/chromium.js';
import { clickPopup, eventually, finishPopup, outcomesOf, startSite, statusOf } from './site.js';

const openPage = useChromium();
const COOP = { 'cross-origin-opener-policy': 'same-origin' };
const SIBLINGS = { bff: 'bff.shop.localhost', page: 'www.shop.localhost' };

async function visit(options?: Parameters<typeof startSite>[0], providerHeaders = {}) {
  const site = await startSite(options);
  site.askUser(providerHeaders);
  const page = await openPage();
  await page.goto(site.pageUrl);
  return page;
}

test.each([
  { name: 'on a sibling origin', site: { hosts: SIBLINGS } },
  {
    name: 'with form_post and a Strict cookie',
    button: '#post',
    site: { main: { responseMode: 'form_post' }, session: { sameSite: 'strict' as const } },
  },
])('a popup signs in and closes itself $name', async ({ site, button }) => {
  const page = await visit(site);
  await finishPopup(await clickPopup(page), button);
  await eventually(() => outcomesOf(page)).toEqual(['signed-in']);
});

test.each([
  { name: "the provider's", provider: COOP },
  { name: "the app's", site: { pageHeaders: COOP } },
  { name: "a sibling origin and the provider's", site: { hosts: SIBLINGS }, provider: COOP },
])(
  'a popup survives $name opener policy, however long the user takes',
  async ({ site, provider }) => {
    const page = await visit(site, provider);
    // The first question to the server is the moment at which a closed popup is given up on.
    const asked = page.waitForResponse(/attempt=/);
    const popup = await clickPopup(page);
    expect(await popup.evaluate('opener')).toBeNull();
    await asked;

    await finishPopup(popup);
    await eventually(() => outcomesOf(page)).toEqual(['signed-in']);
  },
);

test('closing the popup, and then refusing, are each reported, and a third try works', async () => {
  const page = await visit();
  const popup = await clickPopup(page);
  // Playwright has every page believe that it has the focus, so this plays the window manager.
  await page.evaluate('var looks = 0; document.hasFocus = () => !++looks; 0');
  await eventually(() => page.evaluate('looks')).toBeGreaterThan(10);
  await page.evaluate('delete document.hasFocus');
  await popup.close();
  await eventually(() => outcomesOf(page)).toEqual(['popup_closed']);

  await finishPopup(await clickPopup(page), '#deny');
  await eventually(() => outcomesOf(page)).toHaveLength(2);
  await finishPopup(await clickPopup(page));
  await eventually(() => outcomesOf(page)).toEqual(['popup_closed', 'access_denied', 'signed-in']);
  expect(await page.evaluate('auth.state.error')).toBeUndefined();
});

test('a popup closed under an opener policy can be tried again at once', async () => {
  const page = await visit({}, COOP);
  await (await clickPopup(page)).close();
  await finishPopup(await clickPopup(page));
  await eventually(() => outcomesOf(page)).toEqual(['cancelled', 'signed-in']);
});

test('a blocked popup becomes a redirect', async () => {
  const page = await visit();
  await page.evaluate(`location.hash = 'here'; window.open = () => null; 0`);
  await page.click('#popup');
  await page.click('#approve');
  await eventually(() => statusOf(page)).toBe('signed-in');
  expect(page.url()).toMatch(/#here$/);
});

test('a popup for a BFF on another site ends in cookie_blocked', async () => {
  const page = await visit({ hosts: { bff: '127.0.0.1', page: 'localhost' } });
  await finishPopup(await clickPopup(page));
  await eventually(() => outcomesOf(page)).toEqual(['cookie_blocked']);
});
