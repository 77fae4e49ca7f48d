import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { afterAll, describe, expect, test } from 'vitest';
import { tour } from '../../hosts/site.js';
import { testContract } from '../../sessions/contract.js';
import { freePort } from '../../support/command.js';
import { SECRET, startRig } from '../../support/rig.js';
import { eventually, holdReply } from '../../support/time.js';
import { Visitor } from '../../support/visitor.js';
import { startRemote } from './remote.js';

async function start({ env, ...options } = {}) {
  const rig = await startRig({ protect: { '/app': true }, ...options });
  const port = await freePort();
  const worker = await startRemote('workerd', rig.config, { port, env });
  const visitor = new Visitor(`http://127.0.0.1:${port}`, rig.url);
  await visitor.login();
  return { ...rig, ...worker, visitor };
}

/** Moves the Worker's clock, and not the provider's. */
function skip(visitor, seconds) {
  visitor.headers['x-cloakroom-test-now'] = Date.now() + seconds * 1000;
}

const UNUSED = {
  publicUrl: 'http://127.0.0.1:1',
  secrets: [SECRET],
  store: 'memory',
  providers: { main: { issuer: 'http://127.0.0.1:1', clientId: 'app', clientSecret: 'unused' } },
};

describe('the Durable Object', () => {
  const cleanUps = [];
  afterAll(() => Promise.all(cleanUps.map((cleanUp) => cleanUp())));
  let url;
  const call =
    (name) =>
    async (...args) =>
      (
        await (
          await fetch(`${url}/test/store/${name}`, { method: 'POST', body: JSON.stringify(args) })
        ).json()
      ).result;

  testContract(async () => {
    const port = await freePort();
    await startRemote('workerd', UNUSED, { port, cleanUp: (work) => cleanUps.push(work) });
    url = `http://127.0.0.1:${port}`;
    return Object.fromEntries(
      ['get', 'swap', 'add', 'remove', 'list', 'countCall'].map((name) => [name, call(name)]),
    );
  });

  test('keeps no entry and no alarm, once its value has expired or been deleted', async () => {
    const storageOf = async (key) => (await fetch(`${url}/test/storage/${key}`)).json();
    await call('swap')('deleted', undefined, 'one', 60_000);
    expect(await storageOf('deleted')).toEqual([1, expect.any(Number)]);
    await call('swap')('deleted', 'one', undefined, 60_000);
    await call('swap')('expired', undefined, 'one', 60_000);
    await call('swap')('expired', 'one', 'two', 50);
    await call('add')('set', 'member', 50);
    for (const key of ['deleted', 'expired', 'set'])
      await eventually(async () => expect(await storageOf(key)).toEqual([0, null]));
  });
});

describe('a whole site', () => {
  test.each(['memory', 'cookie'])('runs on the store %s, and logs no ticket', async (store) => {
    const site = await start({ store });
    const secrets = [...site.visitor.cookies.values()];
    await tour(site);
    for (const secret of [...secrets, ...site.provider.issued])
      expect(site.output()).not.toContain(secret.slice(0, 60));
    expect(site.output()).not.toMatch(/Uncaught|"event":"failure"/);
  });

  test("keeps its sessions over a restart, with the app's claims, and ends them from afar", async () => {
    const { visitor, restart } = await start();
    await restart();
    expect((await visitor.session()).user).toMatchObject({ sub: 'user-1', plan: 'free' });
    expect(JSON.parse((await visitor.send('/app/me')).text).user.sub).toBe('user-1');
    expect((await visitor.send('/end')).json).toBe(1);
    expect((await visitor.session()).authenticated).toBe(false);
  });

  test('serves its scripts readable to a browser that takes gzip', async () => {
    const { visitor } = await start();
    const script = await (await fetch(`${visitor.base}/auth/sdk.js`)).text();
    expect(script).toBe(readFileSync('dist/sdk.js', 'utf8'));
  });

  test("counts each caller's address apart", async () => {
    const { visitor } = await start({ rateLimit: { login: 2 } });
    const from = async (address) =>
      (await visitor.send('/auth/login', { headers: { 'cf-connecting-ip': address } })).status;
    const statuses = [];
    for (const last of [1, 1, 1, 2]) statuses.push(await from(`192.0.2.${last}`));
    expect(statuses).toEqual([302, 302, 429, 302]);
  });
});

describe('bodies', () => {
  test.each([
    ['gzip', gzipSync],
    ['br', brotliCompressSync],
  ])('in %s arrive readable, for a page and for bff.api', async (encoding, compress) => {
    const { visitor, api } = await start();
    api.respond((_req, res) => res.setHeader('content-encoding', encoding).end(compress('plain')));
    const headers = { cookie: visitor.cookieHeader, 'x-csrf': '1' };
    for (const path of ['/api/me', '/app/me'])
      expect(await (await fetch(visitor.base + path, { headers })).text()).toBe('plain');
  });

  test('keep their length, both ways', async () => {
    const { visitor, api } = await start();
    const body = randomBytes(300_000);
    api.respond((req, res) =>
      req.pipe(res.writeHead(200, { 'content-length': req.headers['content-length'] })),
    );
    const reply = await visitor.call('/api/echo', { method: 'PUT', body });
    expect([reply.headers['content-length'], reply.bytes.equals(body)]).toEqual(['300000', true]);
  });

  test('reach the API before the upload is over', async () => {
    const { visitor, api } = await start();
    const body = new Readable({ read() {} });
    body.push('the start');
    api.respond((req, res) => {
      let received = '';
      req.once('data', () => (body.push(' and the end'), body.push(null)));
      req.on('data', (text) => (received += text)).on('end', () => res.end(received));
    });
    expect((await visitor.call('/api/file', { method: 'POST', body })).text).toBe(
      'the start and the end',
    );
  });
});

describe('work that outlives its reply', () => {
  test('an early refresh is saved, and its lease released', async () => {
    const { visitor, provider, refreshes, output } = await start();
    const held = holdReply(provider);
    skip(visitor, 3590);
    expect((await visitor.call('/api/me')).status).toBe(200);
    held.release();
    await eventually(() => expect(output()).toContain('"msg":"refresh"'));
    expect((await visitor.post('/auth/refresh')).json.connections.main.generation).toBe(3);
    expect(refreshes()).toBe(2);
  });

  test('a refresh that many calls share outlasts the first of them', async () => {
    const { visitor, provider, refreshes } = await start();
    const held = holdReply(provider);
    skip(visitor, 3590);
    await visitor.call('/api/me');
    skip(visitor, 3601);
    const calls = Array.from({ length: 20 }, () => visitor.call('/api/me'));
    await sleep(300);
    held.release();
    expect((await Promise.all(calls)).map(({ status }) => status)).toEqual(Array(20).fill(200));
    expect(refreshes()).toBe(1);
  });

  test('new tokens wait for a store that is down', async () => {
    const { visitor, provider, refreshes, output, restart } = await start();
    const held = holdReply(provider);
    const refresh = visitor.post('/auth/refresh');
    await held.arrived;
    await visitor.send('/test/down/yes');
    held.release();
    expect((await refresh).error).toBe('store_unavailable');
    await visitor.send('/test/down/no');
    await eventually(() => expect(output()).toContain('"msg":"refresh"'));
    await sleep(300);
    await restart();
    expect([(await visitor.post('/auth/refresh')).status, refreshes()]).toEqual([200, 2]);
  });

  // Cloudflare cancels work 30 s after its reply. On its own, workerd does not.
  test('work that has stood still for 30 s is shared no longer', async () => {
    const { visitor, provider, restart } = await start();
    await restart();
    const held = holdReply(provider, 'discovery');
    const stalled = visitor.send('/auth/login');
    await held.arrived;
    skip(visitor, 31);
    expect((await visitor.send('/auth/login')).status).toBe(302);
    held.release();
    expect((await stalled).status).toBe(302);
  });

  test('a listener finishes, and a failed revocation is taken up by a later request', async () => {
    const { visitor, provider, output } = await start();
    await eventually(() => expect(output()).toContain('The listener has finished.'));
    const mend = provider.intercept('revocation', () => ({ status: 503, body: 'Down' }));
    await visitor.post('/auth/logout');
    const tries = provider.count('revocation');
    mend();
    await eventually(async () => {
      await visitor.session();
      expect(provider.count('revocation')).toBeGreaterThan(tries);
    });
  });
});

test.each([
  [{ store: undefined }, {}, /store: cannot be a folder.*durableStore/],
  [{ store: 'redis://127.0.0.1:1' }, {}, /store: cannot keep a connection.*durableStore/],
  [{ store: 'postgres://127.0.0.1:1' }, {}, /store: cannot keep a connection.*connects each time/],
  [{ store: { totalCount: 0 } }, {}, /store: cannot keep a connection/],
  [{ serverless: false }, {}, /serverless: cannot be false/],
  [{}, { HTTPS_PROXY: 'http://127.0.0.1:1' }, /HTTPS_PROXY: cannot be followed/],
])('%j %j is refused at start', async (change, env, message) => {
  const port = await freePort();
  await expect(startRemote('workerd', { ...UNUSED, ...change }, { port, env })).rejects.toThrow(
    message,
  );
});
