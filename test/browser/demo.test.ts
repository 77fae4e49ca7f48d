import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { useChromium } from '../support/chromium.js';
import { eventually, finishPopup } from './site.js';

const openPage = useChromium();
const CONTINUE = 'text=Continue as Demo user';

async function startDemo() {
  const child = spawn(process.execPath, ['--import', 'tsx', 'examples/demo/main.ts'], {
    env: { ...process.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(async () => void (child.kill() && (await once(child, 'exit'))));
  for await (const line of createInterface(child.stdout)) {
    const url = /demo: (\S+)/.exec(line)?.[1];
    if (url) return url;
  }
  throw new Error('The demo printed no address.');
}

test('the demo shows both logins, a refresh, logout and a TV, without leaving loopback', async () => {
  const [url, page] = await Promise.all([startDemo(), openPage()]);
  const hosts = new Set<string>();
  page.context().on('request', (request) => hosts.add(new URL(request.url()).hostname));
  const clickToOpen = async (selector: string) =>
    (await Promise.all([page.waitForEvent('popup'), page.click(selector)]))[0];

  await page.goto(url);
  await finishPopup(await clickToOpen('#popup'), CONTINUE);
  await page.click('#expire');
  await page.waitForSelector('text=The token is dead');
  await page.click('#call');
  await page.waitForSelector('text=Yellow raincoat');
  expect(await page.locator('#log li').allTextContents()).toEqual([
    'POST /api/expire-token 204',
    'GET /api/coats 401',
    'POST /auth/refresh 200',
    'GET /api/coats 200',
  ]);

  await page.click('#logout');
  await page.click('#redirect');
  await page.click('text=Deny');
  await page.waitForSelector('text=access_denied');
  await page.click('#redirect');
  await page.click(CONTINUE);
  await page.click('#logout');
  await page.waitForSelector('text=Signed out');

  await page.click('text=Try the TV');
  const phone = await clickToOpen('#approve');
  await phone.click('text=Yes, continue');
  await phone.click(CONTINUE);
  await eventually(() => page.textContent('#coats')).toBe('The API has 3 things for you.');
  expect([...hosts]).toEqual(['127.0.0.1']);
});
