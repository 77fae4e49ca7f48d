import { once } from 'node:events';
import { linkSync, symlinkSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { makeFolder, startServe } from '../support/command.js';
import { CONFIG } from './fixtures.js';

// The worst case: the site is the project's own folder, which is itself inside a dot-folder.
const folder = makeFolder({
  'outside.txt': 'PRIVATE',
  '.site/cloakroom.json': {
    ...CONFIG,
    $schema: 'PRIVATE',
    publicUrl: 'http://127.0.0.1:3000/shop',
    store: 'file:sessions',
    static: '.',
  },
  '.site/cloakroom.json.bak': 'PRIVATE',
  '.site/settings.txt': 'PRIVATE=1',
  '.site/.git/config': 'PRIVATE',
  '.site/sessions/note.txt': 'PRIVATE',
  '.site/index.html': 'home',
  '.site/app.js': '0123456789',
  '.site/café 100%.txt': 'menu',
  '.site/docs/index.html': 'docs',
});
const inSite = (name: string) => join(folder.path, '.site', name);
let server: Awaited<ReturnType<typeof startServe>>;

beforeAll(async () => {
  symlinkSync('settings.txt', inSite('.env'));
  symlinkSync('cloakroom.json', inSite('soft.json'));
  linkSync(inSite('cloakroom.json'), inSite('hard.json'));
  symlinkSync('sessions', inSite('data'));
  symlinkSync('.git', inSite('git'));
  symlinkSync('..', inSite('up'));
  symlinkSync('app.js', inSite('alias.js'));
  server = await startServe([], { cwd: inSite('.'), env: { PORT: '0' } });
});
afterAll(async () => {
  await server?.stop();
  folder.remove();
});

/** Sends the path as spelled, which `fetch` would tidy. */
async function get(path: string, headers = {}, method = 'GET') {
  const [response] = await once(request(server.url, { path, headers, method }).end(), 'response');
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

test.each([
  ['/', 'home'],
  ['/?a=1', 'home'],
  ['/app.js', '0123456789'],
  ['/shop/app.js', '0123456789'],
  ['/alias.js', '0123456789'],
  ['/caf%C3%A9%20100%25.txt', 'menu'],
  ['/docs/', 'docs'],
  ['/orders/42', 'home'],
])('%s is served', async (path, body) => {
  expect(await get(path)).toMatchObject({ status: 200, body });
});

test('files have a type, ranges and validators', async () => {
  const { headers } = await get('/app.js');
  expect(headers['content-type']).toMatch(/^text\/javascript/);
  expect(await get('/app.js', { range: 'bytes=2-4' })).toMatchObject({ status: 206, body: '234' });
  expect((await get('/app.js', { 'if-none-match': headers.etag })).status).toBe(304);
});

test("a folder's address gains its slash, and stays on this host", async () => {
  expect((await get('/docs?a=1')).headers.location).toBe('./docs/?a=1');
  expect((await get('//docs')).headers.location).toBe('./docs/');
  expect((await get('/shop')).headers.location).toBe('./shop/');
});

test('a missing asset is a 404, but a route with a dot in it is the app', async () => {
  expect((await get('/missing.js')).status).toBe(404);
  expect((await get('/users/demo.user', { accept: 'text/html' })).body).toBe('home');
  expect((await get('/orders', {}, 'POST')).status).toBe(404);
});

test("the BFF's own routes come first", async () => {
  expect(JSON.parse((await get('/shop/auth/session')).body).authenticated).toBe(false);
});

test.each([
  '/.env',
  '/%2eenv',
  '/settings.txt',
  '/.git/config',
  '/git/config',
  '/cloakroom.json',
  '//cloakroom%2Ejson',
  '/cloakroom.json/',
  '/cloakroom.json.bak',
  '/docs/../cloakroom.json',
  '/soft.json',
  '/hard.json',
  '/sessions/note.txt',
  '/data/note.txt',
  '/../outside.txt',
  '/..%2foutside.txt',
  '/up/outside.txt',
])('%s is never served', async (path) => {
  expect((await get(path, { accept: 'text/html' })).body).not.toContain('PRIVATE');
});

test('no spelling of a path reaches a private file or causes a 500', async () => {
  const piece = fc.constantFrom(
    ...['/', '/', '/', '.', '..', '%2e', '%2f', '%5c', '\\', '%00', '%', '%25', '?', '#', ';'],
    ...['shop', 'docs', 'up', 'data', 'git', 'config', 'env', 'cloakroom.json', 'note.txt'],
  );
  const safe = fc.asyncProperty(fc.array(piece, { maxLength: 6 }), async (pieces) => {
    const { status, body } = await get(`/${pieces.join('')}`);
    expect(status).toBeLessThan(500);
    expect(body).not.toContain('PRIVATE');
  });
  await fc.assert(safe, { seed: 9, numRuns: 300 });
});
