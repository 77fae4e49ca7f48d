import { copyFile, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { openChromium64 } from '../support/chromium-64.js';
import { useChromium } from '../support/chromium.js';
import { eventually } from './site.js';
import { approveByQr, serveTv, startRealSite, WIDGET } from './tv.js';

const openPage = useChromium();
const SCREEN = `document.querySelector('[data-screen]').dataset.screen`;
const [OK, WEBOS_BACK] = [13, 461];

/** Chromium 64 already lacks AbortController and Web Locks, and sends no cookies by default. */
const BACK_TO_53 = `delete window.BroadcastChannel; delete window.ResizeObserver;
  delete Object.entries; delete Object.values; delete Promise.prototype.finally;
  var auth; addEventListener('load', function () { auth = Cloakroom.createClient() });`;

test('in Chromium 64 a TV signs in by QR code and remote, calls an API, refreshes and logs out', async (context) => {
  const tv = await openChromium64(context);
  const site = await startRealSite(serveTv(WIDGET, BACK_TO_53));
  const screen = () => eventually(() => tv.evaluate(SCREEN));
  await tv.goto(site.url);
  expect(await tv.evaluate('navigator.userAgent')).toContain('/64.');
  await screen().toBe('waiting');
  await tv.press(WEBOS_BACK);
  await screen().toBe('idle');
  await tv.press(OK);
  await screen().toBe('waiting');

  await approveByQr(await openPage(), await tv.screenshot());
  await screen().toBe('approved');
  await eventually(() => tv.evaluate('auth.state.status')).toBe('signed-in');
  expect(await tv.evaluate('auth.refresh()')).toHaveProperty('connections.main.generation', 2);
  const post = `auth.fetch('/api/me', { method: 'POST', body: 'wool' }).then((r) => r.json())`;
  expect(await tv.evaluate(post)).toMatchObject({ user: { sub: 'user-1' }, body: 'wool' });
  await tv.evaluate('auth.logout()');
  await screen().toBe('idle');
});

test.for(['Chromium 64', 'current Chromium'])(
  'in %s a packaged app signs in from file://, and is still signed in after a restart',
  async (engine, context) => {
    const phone = await openPage();
    const tv = engine === 'Chromium 64' ? await openChromium64(context) : await openPage();
    const site = await startRealSite(serveTv(), { packagedApps: true });
    const folder = await mkdtemp(join(tmpdir(), 'packaged-app-'));
    onTestFinished(() => rm(folder, { recursive: true }));
    await copyFile('dist/tv.js', join(folder, 'tv.js'));
    await writeFile(
      join(folder, 'index.html'),
      `<!doctype html><div data-cloakroom-device data-packaged-app data-base-url="${site.url}/auth"></div>
      <script src="tv.js"></script>`,
    );
    const app = pathToFileURL(join(folder, 'index.html')).href;
    const cookies: string[] = [];
    site.server.on('request', (req) => req.headers.cookie && cookies.push(req.headers.cookie));

    await tv.goto(app);
    await eventually(() => tv.evaluate(SCREEN)).toBe('waiting');
    await approveByQr(phone, await tv.screenshot());
    await eventually(() => tv.evaluate(SCREEN)).toBe('approved');

    await tv.goto(`${app}?restarted`);
    const call = `Cloakroom.createClient({ baseUrl: '${site.url}/auth', packagedApp: true })
      .fetch('${site.url}/api/me').then((r) => r.status)`;
    expect([await tv.evaluate(call), cookies]).toEqual([200, []]);
  },
);
