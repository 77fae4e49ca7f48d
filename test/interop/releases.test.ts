import { execFileSync } from 'node:child_process';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startBrowser } from '../client/tab.js';
import { startApi } from '../support/api.js';
import { makeFolder, startNode } from '../support/command.js';
import { startOidcProvider } from '../support/oidc-provider.js';
import { startRedis } from '../support/redis.js';
import { SECRET } from '../support/rig.js';
import { eventually } from '../support/time.js';
import { Visitor } from '../support/visitor.js';

/** Each release, and the script that builds what is run of it. */
const RELEASES = { ffa0102: 'build', e010236: 'build:code' };
const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const PUBLIC_URL = 'https://app.example.com';

const builds: Record<string, ReturnType<typeof makeFolder>> = {};
afterAll(() => Object.values(builds).forEach((build) => build.remove()));

// It needs the repository's history, which a shallow clone lacks. It borrows today's packages.
beforeAll(() => {
  for (const [release, script] of Object.entries(RELEASES)) {
    const { path: cwd } = (builds[release] = makeFolder());
    execFileSync('git', ['archive', `--output=${join(cwd, 'release.tar')}`, release], {
      cwd: ROOT,
    });
    execFileSync('tar', ['-xf', 'release.tar'], { cwd });
    // koa-session and rate-limiter-flexible stay among the development dependencies for this.
    symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
    execFileSync('npm', ['run', script], { cwd });
  }
}, 300_000);

async function redisUrl() {
  const redis = await startRedis();
  onTestFinished(redis.close);
  return redis.url;
}

/** Half-way through a deploy: both versions on one store. The provider punishes reuse. */
async function startDeploy(release: string, store: string) {
  const oidc = await startOidcProvider({ bffUrl: PUBLIC_URL });
  onTestFinished(oidc.close);
  const api = await startApi(oidc.introspect);
  onTestFinished(api.close);
  const folder = makeFolder({
    'cloakroom.json': {
      publicUrl: PUBLIC_URL,
      listen: '127.0.0.1:0',
      secrets: [SECRET],
      store,
      providers: { main: oidc.config },
      apis: { '/api': { target: api.url } },
    },
  });
  onTestFinished(folder.remove);

  async function serve(root: string) {
    const main = join(root, 'dist/server/cli/main.js');
    const program = startNode([main, 'serve'], { cwd: folder.path });
    onTestFinished(async () => void (await program.stop('SIGKILL')));
    return (await program.printed(/listening on (\S+)\s/))[1];
  }
  const [released, current] = [await serve(builds[release].path), await serve(ROOT)];
  return { oidc, api, urls: { released, current } };
}

async function expectSignedIn(visitor: Visitor, generation: number) {
  const user = { sub: 'user-1' };
  expect(await visitor.session()).toMatchObject({
    authenticated: true,
    user: { ...user, name: 'Demo user' },
    connections: { main: { generation } },
  });
  expect((await visitor.call('/api/me')).json).toMatchObject({ user });
  expect((await visitor.send('/auth/verify')).status).toBe(200);
}

describe.each(Object.keys(RELEASES))('beside %s', (release) => {
  describe.each([
    ['released', 'file', 'current'],
    ['current', 'file', 'released'],
    ['released', 'Redis', 'current'],
    ['current', 'Redis', 'released'],
  ] as const)('a session that the %s version put in the %s store', (maker, store, other) => {
    /** One browser, as each version sees it: first the one that did not sign it in. */
    async function signIn() {
      const { urls, ...deploy } = await startDeploy(
        release,
        store === 'file' ? 'file:sessions' : await redisUrl(),
      );
      const visitor = new Visitor(urls[maker], PUBLIC_URL);
      await deploy.oidc.login(visitor);
      const both = [visitor.copy(urls[other]), visitor];
      for (const at of both) await expectSignedIn(at, 1);
      return { ...deploy, both };
    }

    test('is refreshed by each version in turn, and once when both are asked together', async () => {
      const { oidc, both } = await signIn();
      const [first, second] = both;
      const rounds = [[first], [second], [first], [second], both, both];
      for (const [index, askers] of rounds.entries()) {
        const generation = index + 1;
        const asked = askers.map((at) => at.post('/auth/refresh', { generation }));
        for (const { status } of await Promise.all(asked)) expect(status).toBe(200);
        for (const at of both) await expectSignedIn(at, generation + 1);
      }
      expect(oidc.grants).toEqual(['authorization_code', ...rounds.map(() => 'refresh_token')]);
    });

    test.each([other, maker])('ends for both at a logout by the %s version', async (version) => {
      const { oidc, api, both } = await signIn();
      const token = api.calls[0].headers.authorization.replace('Bearer ', '');
      // A copy, so that the others keep the cookie which logout clears.
      const leaving = both[version === other ? 0 : 1].copy();
      expect((await leaving.post('/auth/logout', {})).status).toBe(200);

      for (const at of both) {
        expect(await at.session()).toMatchObject({ authenticated: false });
        expect((await at.call('/api/me')).error).toBe('login_required');
        expect((await at.post('/auth/refresh', {})).error).toBe('login_required');
      }
      await eventually(async () => expect(await oidc.introspect(token)).toBeUndefined());
    });
  });

  test('a session in the cookie store is refreshed by each version in turn', async () => {
    const { oidc, urls } = await startDeploy(release, 'cookie');
    const visitor = new Visitor(urls.released, PUBLIC_URL);
    await oidc.login(visitor);
    for (const [index, url] of [urls.current, urls.released, urls.current].entries()) {
      const generation = index + 1;
      visitor.base = url;
      await expectSignedIn(visitor, generation);
      expect((await visitor.post('/auth/refresh', { generation })).status).toBe(200);
    }
    await expectSignedIn(visitor, 4);
  });

  test("a page that still has that release's SDK calls, refreshes and logs out", async () => {
    const sdk = readFileSync(join(builds[release].path, 'dist/sdk.js'), 'utf8');
    const { signedInTab, provider, refreshes } = await startBrowser({}, sdk);
    const { auth, requests } = await signedInTab();
    provider.expireAccessTokens();
    const reply = await auth.fetch('/api/drafts', { method: 'POST', body: 'A draft' });
    expect([(await reply.json()).body, refreshes()]).toEqual(['A draft', 1]);
    expect(requests.some(({ headers }) => headers.has('x-cloakroom-for'))).toBe(false);
    await auth.logout();
    expect((await auth.fetch('/api/me')).status).toBe(401);
  });
});
