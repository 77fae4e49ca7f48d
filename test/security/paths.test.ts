// No spelling of a path gets round a rule. Each property also checks that the server behind would
// have been fooled by some of the spellings tried, so that it cannot pass for want of bite.
import { once } from 'node:events';
import { readFileSync, symlinkSync } from 'node:fs';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join, posix } from 'node:path';
import express from 'express';
import fc from 'fast-check';
import Fastify from 'fastify';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freePort, makeFolder, startServe } from '../support/command.js';
import { listen } from '../support/listen.js';
import { SECRET, startProvider, startRig } from '../support/rig.js';
import { spellingsOf } from '../support/spellings.js';
import { Visitor } from '../support/visitor.js';

const RUNS = { seed: 16, numRuns: 250 };
const ADMINS = { groups: ['admin'] };

/** Each answers SECRET for what it takes to be /admin/keys. */
const SERVERS: Record<string, () => RequestListener | Promise<RequestListener>> = {
  Express: () =>
    express()
      .set('env', 'test')
      .all('/admin/keys', (_req, res) => res.send('SECRET')),
  async Fastify() {
    const app = Fastify({
      routerOptions: {
        caseSensitive: false,
        ignoreDuplicateSlashes: true,
        ignoreTrailingSlash: true,
        useSemicolonDelimiter: true,
      },
    });
    await app.all('/admin/keys', async () => 'SECRET').ready();
    return app.routing;
  },
  'files on Windows': () => (req, res) => {
    const decoded = unescape(req.url?.split('?')[0] ?? '').replaceAll('\\', '/');
    const path = posix.normalize(decoded).replace(/(?:[. ]|::\$\w+)+(?=\/|$)/g, '');
    res.end(/^\/admin\/keys\/?$/i.test(path) ? 'SECRET' : '');
  },
};

async function holds(paths: fc.Arbitrary<string>, guarded, unguarded) {
  let fooled = 0;
  await fc.assert(
    fc.asyncProperty(paths, async (path) => {
      expect((await guarded(path)).text).not.toContain('SECRET');
      if ((await unguarded(path)).text === 'SECRET') fooled++;
    }),
    RUNS,
  );
  expect(fooled).toBeGreaterThan(5);
}

describe.each(Object.entries(SERVERS))('with %s behind', (_name, create) => {
  const paths = spellingsOf('admin', 'keys');

  async function startServer() {
    const handler = await create();
    const server = await listen(handler);
    onTestFinished(server.close);
    return { handler, url: server.url, direct: new Visitor(server.url) };
  }

  test.each([
    ['methods', { methods: ['GET'] }],
    ['allow', { allow: ADMINS }],
  ])("no spelling escapes a stricter API's %s", async (_rule, stricter) => {
    const { url, direct } = await startServer();
    const rig = await startRig({
      apis: { '/api': { target: url }, '/api/admin': { target: `${url}/admin`, ...stricter } },
    });
    const user = await rig.signedIn();
    await holds(
      paths,
      (path) => user.call(`/api${path}`, { method: 'DELETE' }),
      (path) => direct.send(path, { method: 'DELETE' }),
    );
  });

  test('no spelling escapes protect', async () => {
    const { handler, direct } = await startServer();
    const rig = await startRig({ protect: { '/': true, '/admin': ADMINS }, fallback: handler });
    const user = await rig.signedIn();
    await holds(
      paths,
      (path) => user.send(path),
      (path) => direct.send(path),
    );
  });
});

test('a long path is served, unless it would take long to work out what it may mean', async () => {
  const { bff, visitor } = await startRig({ protect: { '/admin': ADMINS } });
  const host = createServer({ maxHeaderSize: 65_536 }, (req, res) =>
    bff.handler(req, res, () => res.end('Page')),
  );
  await once(host.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void host.close().closeAllConnections());
  const stranger = visitor().copy(`http://127.0.0.1:${(host.address() as AddressInfo).port}`);
  const statusOf = async (path) => (await stranger.send(path)).status;

  expect(await statusOf('/a'.repeat(30_000))).toBe(200);
  expect(await statusOf('/Caf%C3%A9%20menus,2'.repeat(800))).toBe(200);
  const odd = '/%2541/B\\c//d.';
  expect(await statusOf(`/a${odd}`)).toBe(200);
  expect(await statusOf('/a'.repeat(5000) + odd)).toBe(401);
  expect(await statusOf(`${'/a'.repeat(30_000)}${odd}/e;f/../g`)).toBe(401);
});

describe('static files', () => {
  async function serve(protect: object, files: Record<string, string>) {
    const provider = await startProvider();
    const port = await freePort();
    const publicUrl = `http://127.0.0.1:${port}`;
    const config = { publicUrl, secrets: [SECRET], store: 'memory', static: 'public', protect };
    const folder = makeFolder({
      'cloakroom.json': { ...config, logger: 'silent', providers: { main: provider.config } },
      ...files,
    });
    onTestFinished(folder.remove);
    const server = await startServe([], { cwd: folder.path, env: { PORT: `${port}` } });
    onTestFinished(async () => void (await server.stop()));

    const [stranger, user, admin] = [1, 2, 3].map(() => new Visitor(publicUrl));
    await user.login();
    provider.user.groups = ['admin'];
    await admin.login();
    return { stranger, user, admin, at: (name: string) => join(folder.path, 'public', name) };
  }

  test('no spelling escapes protect, nor does another name for the folder', async () => {
    const { user, admin, at } = await serve(
      { '/admin': ADMINS },
      { 'public/admin/keys': 'SECRET', 'public/index.html': 'Home' },
    );
    // As on a file system that ignores case, or has short names.
    for (const name of ['ADMIN', 'Admin', 'ADMINI~1']) symlinkSync('admin', at(name));
    expect(readFileSync(at('ADMINI~1/keys'), 'utf8')).toBe('SECRET');
    const aliases = fc.constantFrom('/ADMIN/keys', '/Admin/keys', '/ADMINI~1/keys');
    await holds(
      fc.oneof({ weight: 9, arbitrary: spellingsOf('admin', 'keys') }, aliases),
      (path) => user.send(path),
      (path) => admin.send(path),
    );
    expect((await user.send('/')).text).toBe('Home');
  });

  test('false opens one file, and does not lead to the home page', async () => {
    const { stranger } = await serve(
      { '/': true, '/manifest.webmanifest': false },
      { 'public/index.html': 'SECRET', 'public/manifest.webmanifest': '{}' },
    );
    expect((await stranger.send('/manifest.webmanifest')).text).toBe('{}');
    expect((await stranger.send('/manifest.webmanifest/a')).status).toBe(404);
    expect((await stranger.send('/')).status).toBe(401);
  });

  test('a missing page does not fall back to a home page with stricter rules', async () => {
    const { stranger, user, admin } = await serve(
      { '/': ADMINS, '/shop': true },
      { 'public/index.html': 'SECRET', 'public/shop/index.html': 'Shop' },
    );
    expect((await user.send('/shop/')).text).toBe('Shop');
    expect((await user.send('/shop/missing')).status).toBe(404);
    expect((await stranger.send('/shop/')).status).toBe(401);

    const page = await admin.send('/any/route');
    expect([page.text, page.headers['cache-control']]).toEqual(['SECRET', 'private, max-age=0']);
  });
});
