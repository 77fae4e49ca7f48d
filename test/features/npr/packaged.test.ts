import { expect, test } from 'vitest';
import { TICKET_HEADER } from '../../../shared/names.js';
import { login } from '../../npr/login.js';
import { phpCookie, startDropIn, WITH_GUESTS } from '../../npr/rig.js';
import { advanceClock, eventually } from '../../support/time.js';
import type { Visitor } from '../../support/visitor.js';

const post = (app: Visitor, route: string) => app.send(`/oauth2${route}`, { method: 'POST' });

async function startApp(origin = 'null') {
  const rig = await startDropIn({ ...WITH_GUESTS, packagedApps: true });
  const app = rig.visitor();
  app.headers = { origin };
  return { ...rig, app };
}

test.each(['null', 'file://'])(
  'an app at %s signs in, refreshes and logs out by cookies alone',
  async (origin) => {
    const { app, state, live, grants } = await startApp(origin);
    const { json: code } = await post(app, '/device');
    state.answerDevice(code.user_code, true);
    advanceClock(1);
    expect((await post(app, '/device/poll')).json.access_token).toBe(live()[0]?.accessToken);

    const straggler = app.copy();
    for (const sender of [app, straggler]) {
      expect((await post(sender, '/refresh')).json.access_token).toBe(live()[0]?.accessToken);
    }
    expect(grants('refresh_token')).toHaveLength(1);

    expect((await post(app, '/logout')).status).toBe(200);
    await eventually(() => expect(live()).toEqual([]));
    expect((await post(straggler, '/refresh')).status).toBe(401);

    for (const { headers } of app.replies) {
      expect(headers).not.toHaveProperty(TICKET_HEADER);
      expect(headers).not.toHaveProperty('access-control-allow-credentials');
      for (const line of headers['set-cookie'] ?? []) expect(line).toMatch(/HttpOnly$/);
    }
  },
);

test("an app's PHP cookie is adopted", async () => {
  const { app, state } = await startApp();
  app.cookies.set('refresh_token', await phpCookie(state.issue(state.listener).refreshToken ?? ''));
  expect((await post(app, '/refresh')).status).toBe(201);
  expect(app.cookies.has('refresh_token')).toBe(false);
  expect((await post(app, '/refresh')).status).toBe(201);
});

test("a sandboxed frame, which has the same origin, cannot use or end a page's session", async () => {
  const { app: browser, live } = await startApp();
  browser.headers = {};
  await login(browser, '/oauth2');
  const token = browser.cookies.get('access_token');

  browser.headers = { origin: 'null' };
  expect((await post(browser, '/refresh')).status).toBe(401);
  await post(browser, '/logout');
  expect(browser.cookies.get('access_token')).toBe(token);
  await browser.send('/oauth2/temporary');

  browser.headers = {};
  expect((await browser.session()).user.sub).toBe('4200');
  expect(live()[0]?.accessToken).toBe(token);
});
