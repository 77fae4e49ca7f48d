import { readFileSync } from 'node:fs';
import { parse } from 'acorn';
import { expect, onTestFinished, test } from 'vitest';
import { startExample } from '../../examples/npr/app.js';
import { apisTooNew } from '../client/old-engine.js';
import { useChromium } from '../support/chromium.js';
import { eventually } from '../support/time.js';
import { phpCookie, startDropIn, WITH_GUESTS } from './rig.js';

const openPage = useChromium();

test('the example signs in by device code, shows the station, and sends a rating', async () => {
  const { url, npr, close } = await startExample(0);
  onTestFinished(close);
  const tv = await openPage();
  const faults: Error[] = [];
  tv.on('pageerror', (error) => faults.push(error));
  await tv.goto(url);

  const [phone] = await Promise.all([tv.context().waitForEvent('page'), tv.click('#approve')]);
  await phone.getByRole('button', { name: 'Allow' }).click();
  await phone.getByText('Done').waitFor();
  await tv.bringToFront();
  await tv.getByText('Lantern Bay Radio').waitFor();
  await tv.getByRole('heading', { name: 'The lighthouse keeper' }).waitFor();

  // NPR refuses the token, so the rating arrives only by way of a refresh.
  for (const pair of npr.state.pairs) pair.expiresAt = 0;
  await tv.keyboard.press('ArrowRight');
  await tv.keyboard.press('Enter');
  await tv.getByRole('heading', { name: 'How to tune a bell' }).waitFor();
  expect(npr.state.listener.ratings).toMatchObject([{ mediaId: '7002:story-1', rating: 'SKIP' }]);

  await tv.keyboard.press('ArrowUp');
  await tv.keyboard.press('Enter');
  await tv.locator('.cloakroom-code').waitFor();
  await eventually(() => expect([...npr.state.pairs].filter(({ account }) => account)).toEqual([]));

  const isOwnError = `Cloakroom.createNprClient(Cloakroom.createClient()).getUser()
    .catch((error) => error instanceof Cloakroom.CloakroomError && error.code)`;
  expect(await tv.evaluate(isOwnError)).toBe('login_required');
  expect(faults).toEqual([]);
});

test("a PHP proxy's page keeps its user, reads its token, and is the only page that can", async () => {
  const { url, state, live, grants } = await startDropIn({
    ...WITH_GUESTS,
    fallback: (_req, res) => res.setHeader('content-type', 'text/html').end('<p>The site'),
  });
  const page = await openPage();
  const call = (route: string, method = 'POST') =>
    page.evaluate(
      `fetch('/oauth2${route}', { method: '${method}' }).then((reply) => reply.status)`,
    );
  const cookies = () => page.evaluate('document.cookie');
  const value = await phpCookie(state.issue(state.listener).refreshToken ?? '');
  await page.context().addCookies([{ url, name: 'refresh_token', value }]);

  await page.goto(url);
  expect([await call('/refresh'), await cookies()]).toEqual([201, '']);
  await page.goto(`${url}/oauth2`);
  await page.getByRole('button', { name: 'Allow' }).click();
  await page.getByText('The site').waitFor();
  expect(await cookies()).toBe(`access_token=${live().at(-1)?.accessToken}`);
  expect([await call('/logout'), await cookies()]).toEqual([200, '']);
  expect(await call('/temporary', 'GET')).toBe(200);

  // The same server under another name is another site.
  await page.goto(url.replace('127.0.0.1', 'localhost'));
  await page.evaluate(`new Promise((onerror) =>
    Object.assign(new Image(), { onerror, referrerPolicy: 'no-referrer', src: '${url}/oauth2/temporary' }))`);
  expect((await page.goto(`${url}/oauth2/temporary`))?.status()).toBe(403);
  expect(grants('temporary_user')).toHaveLength(1);
});

test('npr.js and the example keep to the syntax and APIs of Chromium 53', () => {
  for (const file of ['dist/npr.js', 'examples/npr/public/app.js']) {
    expect(() => parse(readFileSync(file, 'utf8'), { ecmaVersion: 2015 })).not.toThrow();
  }
  expect(apisTooNew('client/npr/index.ts', '')).toEqual({});
});
