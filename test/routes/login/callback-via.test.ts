import { describe, expect, test } from 'vitest';
import { parseConfig } from '../../../server/config/parse.js';
import { CONFIG, testFolder } from '../../cli/fixtures.js';
import { runCommand } from '../../support/command.js';
import { SECRET, startBff, startRig } from '../../support/rig.js';
import { OpenStore, tempFolder } from '../../support/stores.js';
import { createGate } from '../../support/time.js';
import { PAGE_LOAD } from '../../support/visitor.js';

/** `main` has the registered callback. `deploy` starts another deployment that goes by way of it. */
async function start(options = {}) {
  const main = await startRig({ store: new OpenStore(), ...options });
  const { logger, publicUrl, ...shared } = main.config;
  const deploy = (changes = {}, path = '') =>
    startBff((url) => ({ ...shared, publicUrl: url + path, callbackVia: main.url, ...changes }));
  return {
    main,
    deploy,
    preview: await deploy(),
    codes: () => main.provider.count('token', 'authorization_code'),
  };
}

test('a login goes by the registered callback, which redeems nothing and sets no cookie', async () => {
  const { main, preview, codes } = await start();
  const visitor = preview.visitor();
  const callback = await visitor.authorize({ returnTo: '/orders?open=1' });
  expect(callback).toMatch(`${main.url}/auth/callback/main?`);

  const passed = await main.visitor().send(callback);
  expect([passed.headers['set-cookie'], codes()]).toEqual([undefined, 0]);
  expect(passed.location).toMatch(`${preview.url}/auth/callback/main?`);
  expect(passed.location).not.toContain(new URL(callback).searchParams.get('code'));

  expect((await visitor.send(passed.location)).location).toBe(`${preview.url}/orders?open=1`);
  expect([(await visitor.call('/api/me')).status, codes()]).toEqual([200, 1]);
});

test('the deployment that it names signs in as ever, with the same setting', async () => {
  const { main } = await start();
  const before = await main.signedIn();
  const visitor = before.copy((await main.another({ callbackVia: `${main.url}/` })).url);
  expect((await visitor.session()).authenticated).toBe(true);
  expect((await visitor.login()).location).toBe(`${main.url}/`);
});

test.each([
  ['a sub-path', {}, '/shop'],
  ['the cookie store', { store: 'cookie' }, ''],
  [
    'a path that leaves no room for more',
    { limits: { returnToLength: 2400 } },
    `/${'p'.repeat(170)}`,
  ],
])('it works with %s', async (_, changes, path) => {
  const { deploy } = await start();
  const visitor = (await deploy(changes, path)).visitor();
  await visitor.visit(`/auth/login?returnTo=/${'x'.repeat(path.length > 100 ? 2000 : 1)}`);
  expect((await visitor.session()).authenticated).toBe(true);
});

test('it works when the registered one has a secret of its own in front', async () => {
  const { deploy } = await start({ secrets: [`${SECRET}, for production`, SECRET] });
  const visitor = (await deploy({ secrets: [SECRET] })).visitor();
  await visitor.visit('/auth/login');
  expect((await visitor.session()).authenticated).toBe(true);
});

test("it works at a provider's own redirectUri", async () => {
  const { main, deploy } = await start();
  const providers = { main: { ...main.provider.config, redirectUri: `${main.url}/signed-in` } };
  const registered = await main.another({ providers });
  const visitor = (await deploy({ providers })).visitor();
  const passed = await main
    .visitor()
    .copy(registered.url)
    .send(await visitor.authorize());
  await visitor.send(passed.location);
  expect((await visitor.session()).authenticated).toBe(true);
});

test('a form post is passed on as a GET, without any token that it holds', async () => {
  const { main, preview } = await start();
  const visitor = preview.visitor();
  const { pathname, searchParams } = new URL(await visitor.authorize());
  const form = { ...Object.fromEntries(searchParams), id_token: 'stray', access_token: 'stray' };
  const { status, location } = await main.visitor().send(pathname, { method: 'POST', form });
  expect([status, location.includes('stray')]).toEqual([303, false]);
  await visitor.send(location);
  expect((await visitor.session()).authenticated).toBe(true);
});

test('with Strict cookies, the response bounces at its own deployment', async () => {
  const { main, deploy } = await start();
  const preview = await deploy({ session: { sameSite: 'strict' } });
  const visitor = preview.visitor();
  const { location } = await visitor.send(await visitor.authorize());
  const { text } = await visitor.send(location);
  expect([
    text.includes(`${preview.url}/auth/callback/main`),
    text.includes(`${main.url}/`),
  ]).toEqual([true, false]);
  await visitor.send(`${location}&cloakroom_bounced=1`);
  expect((await visitor.session()).authenticated).toBe(true);
});

test('a refusal, and a login that has lost its cookie, end at their own deployment', async () => {
  const { main, preview } = await start();
  const visitor = preview.visitor();
  const state = new URL(await visitor.authorize()).searchParams.get('state');
  const refused = await visitor.send(
    `${main.url}/auth/callback/main?error=access_denied&state=${state}`,
  );
  expect((await visitor.send(refused.location)).location).toBe(
    `${preview.url}/?cloakroom_error=access_denied`,
  );

  const other = preview.visitor();
  expect((await other.visit(await visitor.authorize({ returnTo: '/a' }))).url).toBe(
    `${preview.url}/a`,
  );
  expect((await other.session()).authenticated).toBe(true);
});

describe('a code', () => {
  test('goes to no address that was not sealed under our secret, whatever the headers say', async () => {
    const { main, deploy, preview, codes } = await start();
    const stranger = await deploy({ secrets: ['another secret, of 32 characters or more'] });
    const changed = (await preview.visitor().authorize()).replace(
      /state=(.)/,
      (_, first) => `state=${first === 'A' ? 'B' : 'A'}`,
    );
    const { host } = new URL(stranger.url);
    const headers = { ...PAGE_LOAD.headers, host, 'x-forwarded-host': host, referer: stranger.url };
    for (const callback of [await stranger.visitor().authorize(), changed])
      expect(await main.visitor().send(callback, { headers })).toMatchObject({
        location: '',
        error: 'invalid_callback',
      });
    expect(codes()).toBe(0);
  });

  test('that is caught at one host name is of no use at another', async () => {
    const { main, deploy, preview, codes } = await start();
    const stateOf = (address) => new URL(address).searchParams.get('state');
    const caughtAt = stateOf(await preview.visitor().authorize());
    for (const target of [main, await deploy()]) {
      // The user is sent the thief's own login, with the state of the thief's host name.
      const thief = target.visitor();
      const { location: login } = await thief.send('/auth/login');
      const user = main.visitor();
      const caught = await user.send(
        (await user.send(login.replace(stateOf(login), caughtAt))).location,
      );
      const replayed = caught.location
        .replace(preview.url, target.url)
        .replace(caughtAt, stateOf(login));
      expect((await thief.send(replayed)).error).toBe('invalid_callback');
    }
    expect(codes()).toBe(0);
  });

  test('is passed on only once, even by a host that serves the wrong deployment', async () => {
    const { main, preview, codes } = await start();
    const { location } = await main.visitor().send(await preview.visitor().authorize());
    const reply = await main.visitor().send(location.replace(preview.url, main.url));
    expect([reply.location, codes()]).toEqual(['', 0]);
  });
});

test.each(['a shared store', 'the cookie store'])(
  'with %s, a session counts only at its own deployment',
  async (kind) => {
    const { main, deploy, preview } = await start(
      kind === 'the cookie store' ? { store: 'cookie' } : {},
    );
    const sites = [main, preview, await deploy()];
    for (const site of sites) {
      const visitor = site.visitor();
      await visitor.visit('/auth/login');
      const seen = await Promise.all(
        sites.map(async ({ url }) => (await visitor.copy(url).session()).authenticated),
      );
      expect(seen).toEqual(sites.map((other) => other === site));
    }
  },
);

describe('deployments on one store', () => {
  async function signIn(site) {
    const visitor = site.visitor();
    await visitor.visit('/auth/login');
    return visitor;
  }

  test("cannot reach each other's sessions, even with one sealer", async () => {
    const reverse = (bytes) => Buffer.from(bytes).reverse();
    const { deploy, preview } = await start({ sealer: { seal: reverse, open: reverse } });
    const [visitor, { bff }] = [await signIn(preview), await deploy()];
    await expect(bff.accessToken({ sub: 'user-1' })).rejects.toMatchObject({
      code: 'login_required',
    });
    expect(await bff.setClaims({ sub: 'user-1' }, { role: 'admin' })).toBe(0);
    expect((await visitor.session()).user).not.toHaveProperty('role');
  });

  test('each act on the same logout token', async () => {
    const { main, preview } = await start();
    const form = { logout_token: main.provider.logoutToken({ sub: 'user-1' }) };
    const visitor = await signIn(preview);
    for (const site of [main, preview])
      await site.visitor().send('/auth/backchannel-logout/main', { method: 'POST', form });
    expect((await visitor.session()).authenticated).toBe(false);
  });

  test("leave each other's pending logins alone", async () => {
    const [asked, answered] = [createGate(), createGate()];
    const { deploy, preview } = await start();
    const onSignIn = () => (asked.open(), answered.opened.then(() => ({ role: 'admin' })));
    const site = await deploy({ onSignIn });
    const login = signIn(site);
    await asked.opened;
    await site.bff.setClaims({ sub: 'user-1' }, { role: 'reader' });
    await preview.bff.setClaims({ sub: 'user-1' }, { theme: 'dark' });
    await preview.bff.endSessions({ sub: 'user-1' });
    answered.open();
    expect((await (await login).session()).user.role).toBe('reader');
  });
});

test('the command finds its sessions, and prints the registered callback', async () => {
  const { main, preview } = await start({ store: `file:${tempFolder()}` });
  await preview.visitor().visit('/auth/login');
  const { logger, ...config } = preview.config;
  const run = async (...args) =>
    (await runCommand(args, { cwd: testFolder({ 'cloakroom.json': config }) })).stdout;
  expect(await run('sessions', 'end', 'user-1')).toContain('Ended 1 session.');
  expect(await run('check')).toContain(`${main.url}/auth/callback/main`);
});

test.each([
  [{ callbackVia: 'https://*.example.com' }, 'callbackVia: must be one address'],
  [{ callbackVia: 'http://main.example' }, 'callbackVia: uses plain HTTP'],
  [{ publicUrl: `https://a.example/${'x'.repeat(200)}` }, 'publicUrl: must be at most 200'],
  [{ nprProxy: {} }, 'callbackVia: cannot be used with nprProxy'],
  [
    { providers: { main: { redirectUri: 'https://main.example.net/cb' } } },
    'redirectUri: must lie under callbackVia',
  ],
])('%j is refused at start', (change, message) => {
  expect(() => parseConfig({ ...CONFIG, callbackVia: 'https://main.example', ...change })).toThrow(
    message,
  );
});
