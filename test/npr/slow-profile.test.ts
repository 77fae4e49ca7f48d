import { expect, test } from 'vitest';
import { eventually } from '../support/time.js';
import { login } from './login.js';
import { startDropIn } from './rig.js';

const PROFILE = '/v2/user';

test('a login does not wait for a slow identity service, and the profile follows', async () => {
  const { visitor, hold, bff } = await startDropIn();
  const users = [];
  bff.on('login', ({ user }) => users.push(user));
  const browser = visitor();
  const { release } = hold(PROFILE);
  await login(browser, '/oauth2');
  expect((await browser.post('/auth/refresh', { generation: 1 })).json).toMatchObject({
    authenticated: true,
  });
  expect([(await browser.session()).user, users]).toEqual([undefined, []]);

  release();
  await eventually(() => expect(users).toHaveLength(1));
  expect(await browser.session()).toMatchObject({
    user: { sub: users[0].sub },
    connections: { npr: { generation: 2 } },
  });
  await bff.endSessions({ provider: 'npr', sub: users[0].sub });
  expect((await browser.session()).authenticated).toBe(false);
});

test('a profile that comes after logout revives nothing', async () => {
  const { visitor, hold, bff } = await startDropIn();
  const browser = visitor();
  const { release } = hold(PROFILE);
  await login(browser, '/oauth2');
  const copy = browser.copy();
  await browser.post('/auth/logout');
  await new Promise((resolve) => (bff.on('login', resolve), release()));
  expect((await copy.session()).authenticated).toBe(false);
});

test.each([
  ['a rule', { allow: (user) => Boolean(user.sub) }],
  ['the cookie store', { store: 'cookie' }],
])('with %s it waits in full', async (_name, options) => {
  const { visitor, hold } = await startDropIn({
    ...options,
    provider: { dialect: { profile: { waitSeconds: 0.01 } } },
  });
  const browser = visitor();
  const { arrived, release } = hold(PROFILE);
  void arrived.then(() => setTimeout(release, 200));
  await login(browser, '/oauth2');
  expect((await browser.session()).user.sub).toBeDefined();
});
