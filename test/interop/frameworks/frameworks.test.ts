import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createGunzip, gunzipSync, gzipSync } from 'node:zlib';
import type { Page } from 'playwright-core';
import { afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { startApi } from '../../support/api.js';
import { useChromium } from '../../support/chromium.js';
import { freePort } from '../../support/command.js';
import { startOidcProvider } from '../../support/oidc-provider.js';
import { SECRET } from '../../support/rig.js';
import { Visitor } from '../../support/visitor.js';
import { useExamples } from './examples.js';

const newPage = useChromium();
const example = useExamples();

// `next dev` compiles each route at its first request, which takes minutes on a busy machine.
const COMPILE_WAIT = { timeout: 300_000 };
vi.setConfig({ testTimeout: 900_000, hookTimeout: 900_000 });

const PAGE_LOAD = { headers: { accept: 'text/html' } };
const RSC = { rsc: '1' };

/** How each framework's router asks for the protected page, without loading it afresh. */
const ROUTER_REQUESTS = {
  next: { path: '/account?_rsc', headers: RSC },
  sveltekit: { path: '/account/__data.json?x-sveltekit-invalidated=01', headers: {} },
};
/** Where an example makes its BFF, if not in bff.js. */
const BFF_FILES = { next: 'lib/bff.ts', sveltekit: 'src/lib/server/bff.js' };
const ADMINS_ONLY = "'/admin': { groups: ['admin'] }";
/** Other spellings, which a framework may take for that page. */
const SPELLINGS = [
  ...['/account/', '//account', '/%61ccount', '/ACCOUNT', '/auth/../account', '/api/../account'],
  ...[
    '/account.rsc',
    '/account.segments/_full.segment.rsc',
    '/_next/data/development/account.json',
  ],
  ...['/account.html', '/account.html__data.json', '/%61ccount/__data.json'],
];

const press = (page: Page, name: string) => page.getByRole('button', { name }).click();
const follow = (page: Page, name: string) => page.getByRole('link', { name }).click();
const shows = (page: Page, text: string) => page.getByText(text).first().waitFor();

async function open(url: string) {
  const page = await newPage();
  page.setDefaultTimeout(COMPILE_WAIT.timeout);
  await page.goto(url);
  return page;
}

describe('with one command and no .env', () => {
  test.for([
    ['fastify', 'dev'],
    ['hono', 'dev'],
    ['hono', 'dev:deno'],
    ['bun', 'dev'],
    ['workers', 'dev'],
    ['sveltekit', 'dev'],
    ['next', 'dev'],
  ])('%s: npm run %s', async ([name, script]) => {
    const program = await (await example(name)).start(script);
    onTestFinished(program.stop);
    const [, issuer] = await program.printed(/Expire the tokens at (\S+)\n/);
    const [, url] = await program.printed(/Open (\S+)\n/);

    const page = await open(url);
    await follow(page, 'Sign in');
    await press(page, 'Demo user');
    await shows(page, 'Hello, Demo user');
    expect(await (await page.request.get(url)).text()).toContain('Hello, Demo user');

    await fetch(`${issuer}/expire`, { method: 'POST' });
    const refresh = page.waitForResponse('**/auth/refresh');
    await press(page, 'Call the API');
    expect((await refresh).status()).toBe(200);
    await shows(page, '"sub":"demo-user"');

    await press(page, 'Sign out');
    await shows(page, 'Signed out');
    await follow(page, 'Your account');
    await press(page, 'Demo admin');
    await shows(page, '"groups":["admin"]');
    expect(page.url()).toBe(`${url}/account`);
  });
});

test('the Worker is within 5% of the size that the manual gives, or smaller', async () => {
  const { stdout } = await (await example('workers')).build();
  const [, measured] = /gzip: ([\d.]+) KiB/.exec(stdout);
  const [, stated] = /(\d+) KiB gzipped/.exec(readFileSync('docs/hosts.md', 'utf8'));
  expect(Number(measured)).toBeLessThan(Number(stated) * 1.05);
});

describe.each([
  { name: 'fastify', script: 'start' },
  { name: 'hono', script: 'start' },
  { name: 'hono', script: 'dev:deno' },
  { name: 'bun', script: 'start' },
  { name: 'sveltekit', script: 'start' },
  { name: 'next', script: 'dev' },
  { name: 'next', script: 'start' },
])('$name: npm run $script, with a provider of its own', ({ name, script }) => {
  let url: string;
  let oidc: Awaited<ReturnType<typeof startOidcProvider>>;
  let api: Awaited<ReturnType<typeof startApi>>;
  let tokenSeconds = 3600;

  beforeAll(async () => {
    const app = await example(name);
    app.edit(
      BFF_FILES[name] ?? 'bff.js',
      /protect: {.*?(?='\/account')/,
      `protect: { ${ADMINS_ONLY}, `,
    );
    // With no guard ahead of this page, only its server component can do the refreshing.
    if (name === 'next') app.add('app/open/page.tsx', "export { default } from '../account/page';");
    if (script === 'start') await app.build();
    const port = await freePort();
    url = `http://127.0.0.1:${port}`;
    oidc = await startOidcProvider({ bffUrl: url, ttl: { AccessToken: () => tokenSeconds } });
    api = await startApi(oidc.introspect);
    const program = await app.start(script, {
      ...{ PORT: `${port}`, HOST: '127.0.0.1', HOSTNAME: '127.0.0.1', ORIGIN: url },
      ...{ PUBLIC_URL: url, SESSION_SECRET: SECRET, API_URL: api.url, ISSUER: oidc.issuer },
      ...{ CLIENT_ID: oidc.config.clientId, CLIENT_SECRET: oidc.config.clientSecret },
    });
    return () => Promise.all([program.stop(), api.close(), oidc.close()]);
  });
  afterEach(() => api.respond());

  async function signedIn() {
    const visitor = new Visitor(url);
    await oidc.login(visitor);
    oidc.grants.length = 0;
    return visitor;
  }

  /** A visitor whose expired token the page's own code has refreshed, on the server. */
  async function refreshedByPage(path = '/account') {
    tokenSeconds = 1;
    const visitor = await signedIn().finally(() => (tokenSeconds = 3600));
    await sleep(1100);
    expect((await visitor.send(path, PAGE_LOAD)).text).toContain('user-1');
    expect(oidc.grants).toEqual(['refresh_token']);
    return visitor;
  }

  /** The provider ends a grant whose refresh token is spent twice. */
  async function expectNoTokenLost(visitor: Visitor) {
    expect((await visitor.call('/api/me')).json.user).toEqual({ sub: 'user-1' });
    expect(oidc.grants).toEqual(['refresh_token']);
    expect((await visitor.post('/auth/refresh', { provider: 'main' })).status).toBe(200);
    expect(oidc.grants).toEqual(['refresh_token', 'refresh_token']);
  }

  test('a browser signs in, calls the API, opens the protected page and signs out', async () => {
    const page = await open(url);
    await follow(page, 'Sign in');
    await press(page, 'Call the API');
    await shows(page, '"sub":"user-1"');
    await follow(page, 'Your account');
    await shows(page, 'The API told the server: {"user":{"sub":"user-1"}');
    await follow(page, 'Home');
    await press(page, 'Sign out');
    await shows(page, 'Signed out');
    expect((await page.request.get(`${url}/account`)).status()).toBe(401);
  });

  test('a refresh made while rendering is not lost', async () => {
    await expectNoTokenLost(await refreshedByPage());
  });

  if (name === 'next') {
    test('a refresh in a server component reaches the cookie with the next reply', async () => {
      const visitor = await refreshedByPage('/open');
      const oldCookies = visitor.cookieHeader;
      expect((await visitor.send('/open', PAGE_LOAD)).text).toContain('user-1');
      await visitor.session();
      expect(visitor.cookieHeader).not.toBe(oldCookies);
      await expectNoTokenLost(visitor);
    });
  }

  if (name === 'next' && script === 'dev') {
    test('nor is it lost when an edit has the BFF made again', async () => {
      const other = await signedIn();
      const visitor = await refreshedByPage('/open');
      const app = await example(name);
      app.edit(BFF_FILES.next, 'apis: {', "apis: { '/api/new': { target: env.API_URL },");
      // The old BFF sends this on as /new/me.
      await expect
        .poll(async () => (await other.call('/api/new/me')).json?.url, COMPILE_WAIT)
        .toBe('/me');
      await expectNoTokenLost(visitor);
    });
  }

  test('protect refuses a user outside the group, and signs nobody out', async () => {
    const visitor = await signedIn();
    const page = await visitor.send('/admin', PAGE_LOAD);
    expect(page.status).toBe(403);
    expect(page.text).toContain('prompt=login');
    expect((await visitor.send('/admin')).error).toBe('not_allowed');
    expect((await visitor.session()).authenticated).toBe(true);
  });

  test('protect turns a stranger away, and keeps the page out of shared caches', async () => {
    const stranger = new Visitor(url);
    const login = new URL((await stranger.send('/account?tab=1', PAGE_LOAD)).location, url);
    expect(login.origin + login.pathname).toBe(`${url}/auth/login`);
    expect(login.searchParams.get('returnTo')).toBe(`${url}/account?tab=1`);

    const visitor = await signedIn();
    for (const { path, headers } of [
      { path: '/account', headers: {} },
      ROUTER_REQUESTS[name] ?? [],
    ].flat()) {
      expect((await stranger.send(path, { headers })).error).toBe('login_required');
      const reply = await visitor.send(path, { headers });
      expect(reply.text).toContain('user-1');
      expect(reply.headers['cache-control']).toMatch(/private|no-store|no-cache/);
    }
  });

  test("no spelling of the address runs the protected page's code for a stranger", async () => {
    const [visitor, stranger] = [await signedIn(), new Visitor(url)];
    for (const path of SPELLINGS) {
      for (const headers of [{}, RSC]) {
        // Only that page calls the API, so a user's request shows where a path leads.
        api.calls.length = 0;
        await visitor.send(path, { headers });
        if (api.calls.length === 0) continue;
        expect((await stranger.send(path, { headers })).status, path).toBeOneOf([401, 403]);
      }
    }
  });

  test("a request's body passes untouched", async () => {
    const visitor = await signedIn();
    const body = randomBytes(200_000).toString('hex');
    // Next writes the query afresh, before any route sees it.
    const query = name === 'next' ? 'a=+b' : 'a=%20b';
    for (const method of ['POST', 'PUT', 'PATCH', 'DELETE']) {
      const headers = { 'content-type': 'application/json', 'content-length': body.length };
      const reply = await visitor.call('/api/notes?a=%20b', { method, headers, body });
      expect(reply.json).toMatchObject({ method, url: `/notes?${query}`, body });
    }
  });

  test('the reply of an API that compresses can be read', async () => {
    const visitor = await signedIn();
    const text = randomBytes(200_000).toString('hex');
    const packed = gzipSync(text, { level: 1 });
    api.respond((req, res) => {
      res.setHeader('content-type', 'text/plain');
      if (!req.headers['accept-encoding'].includes('gzip')) res.end(text);
      else res.setHeader('content-encoding', 'gzip').end(packed);
    });
    const reply = await visitor.call('/api/notes', { headers: { 'accept-encoding': 'gzip' } });
    expect(reply.headers['content-encoding']).toBe('gzip');
    expect(`${gunzipSync(reply.bytes)}` === text).toBe(true);
    // Next lets no compressed reply through, and does the compressing itself.
    expect(reply.bytes.equals(packed)).toBe(name !== 'next');
  });

  test('an upload and an event stream flow at once, and hanging up reaches the API', async () => {
    const visitor = await signedIn();
    const headers = { 'x-csrf': '1', 'accept-encoding': 'gzip', 'content-type': 'text/x-notes' };
    const body = new PassThrough();
    body.write('first');
    api.respond((req, res) => {
      req.once('data', () => body.end('last'));
      req.once('end', () => res.end());
    });
    expect((await visitor.send('/api/upload', { method: 'POST', headers, body })).status).toBe(200);

    let closed: Promise<unknown>;
    api.respond((_, res) => {
      closed = once(res, 'close');
      res.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
    });
    const events = await visitor.open('/api/events', { headers });
    // Next compresses the stream itself, an event at a time.
    const plain = events.headers['content-encoding'] ? events.pipe(createGunzip()) : events;
    expect(`${await once(plain, 'data')}`).toBe('data: 1\n\n');
    events.destroy();
    await closed;
  });

  test('the script-tag build is served', async () => {
    expect((await new Visitor(url).send('/auth/sdk.js')).text).toBe(
      readFileSync('dist/sdk.js', 'utf8'),
    );
  });

  test("a provider's form reaches the BFF, but for SvelteKit's own CSRF check", async () => {
    const stranger = new Visitor(url);
    const form = { logout_token: 'not a token' };
    const reply = await stranger.send('/auth/backchannel-logout/main', { method: 'POST', form });
    expect(reply.status).toBe(name === 'sveltekit' ? 403 : 400);
  });
});
