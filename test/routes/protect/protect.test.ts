import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import Koa from 'koa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { serveFetch } from '../../support/fetch-host.js';
import { listen } from '../../support/listen.js';
import { startRig, type RigOptions } from '../../support/rig.js';
import { OpenStore } from '../../support/stores.js';
import { advanceClock, createGate, eventually } from '../../support/time.js';
import { Visitor } from '../../support/visitor.js';

const PAGE_LOAD = { headers: { accept: 'text/html' } };
const CACHEABLE = { 'cache-control': 'public, max-age=60, s-maxage=600', 'cdn-cache-control': 'a' };
const protect = { '/account': true as const, '/admin': { groups: ['admin'] } };

/** Each serves "Page" to whoever the BFF lets by, and asks every cache to keep it. */
const HOSTS = {
  Node: (bff) => (req, res) =>
    bff.handler(req, res, () => res.writeHead(200, CACHEABLE).end('Page')),
  Koa: (bff) =>
    new Koa()
      .use(bff.koa())
      .use((ctx) => {
        ctx.set(CACHEABLE);
        ctx.body = 'Page';
      })
      .callback(),
  fetch: (bff) => (req, res) =>
    serveFetch(
      (request) => bff.fetch(request, () => new Response('Page', { headers: CACHEABLE })),
      req,
      res,
    ),
};

describe.each(Object.entries(HOSTS))('on %s', (_name, mount) => {
  async function start(options?: RigOptions) {
    const host = await listen();
    onTestFinished(host.close);
    const rig = await startRig({ publicUrl: host.url, protect, ...options });
    host.server.on('request', mount(rig.bff));
    return { ...rig, url: host.url, visitor: new Visitor(host.url) };
  }

  test('a page load goes to the login and comes back, and any other request gets 401', async () => {
    const { visitor, url } = await start();
    expect((await visitor.send('/accounting')).headers).toMatchObject(CACHEABLE);
    expect((await visitor.call('/account/data.json')).error).toBe('login_required');
    expect((await visitor.send('/account', { ...PAGE_LOAD, method: 'POST' })).status).toBe(401);

    let reply = await visitor.send('/account/orders?page=2', PAGE_LOAD);
    const hops: string[] = [];
    while (reply.location && hops.push(reply.location) < 6) {
      reply = await visitor.send(reply.location, PAGE_LOAD);
    }
    expect([reply.text, hops.at(-1)]).toEqual(['Page', `${url}/account/orders?page=2`]);
  });

  test('no shared cache may keep a protected reply', async () => {
    const { visitor } = await start();
    await visitor.login();
    const { headers } = await visitor.send('/account');
    expect(headers['cache-control']).toBe('private, max-age=60');
    expect([headers.vary, headers['cdn-cache-control']]).toEqual(['Cookie', undefined]);
  });

  test('a refusal signs nobody out, and offers another account', async () => {
    const { visitor, provider, logs } = await start();
    provider.user.email = '<i>@example.com';
    await visitor.login();
    expect(await visitor.call('/admin/x')).toMatchObject({ status: 403, error: 'not_allowed' });
    const page = await visitor.send('/admin/x', PAGE_LOAD);
    expect([page.status, page.text.includes('<i>')]).toEqual([403, false]);
    expect((await visitor.send('/account')).text).toBe('Page');
    expect(logs).toContainEqual(expect.objectContaining({ rule: 'protect["/admin"].groups' }));

    provider.user = { sub: 'user-2', groups: ['admin'] };
    const link = /href="([^"]*prompt=login[^"]*)"/.exec(page.text)[1].replaceAll('&amp;', '&');
    const authorization = (await visitor.send(link)).location;
    expect(new URL(authorization).searchParams.get('prompt')).toBe('login consent');
    const callback = (await visitor.send(authorization)).location;
    const back = (await visitor.send(callback)).location;
    expect([new URL(back).pathname, (await visitor.send(back)).text]).toEqual(['/admin/x', 'Page']);
  });

  test('a login that fails ends at a page, not in a loop', async () => {
    const { visitor } = await start({ allow: { groups: ['staff'] } });
    const back = (await visitor.login({ returnTo: '/account' })).location;
    expect((await visitor.send(back, PAGE_LOAD)).status).toBe(403);
  });

  test('an outage of the store is a 503, not a trip to the login', async () => {
    const store = new OpenStore();
    const { visitor } = await start({ store });
    await visitor.login();
    store.get = () => Promise.reject(new Error('Down'));
    expect((await visitor.send('/account', PAGE_LOAD)).status).toBe(503);
  });
});

test('with the cookie store, a protected page hands the browser its refreshed token', async () => {
  const rig = await startRig({
    store: 'cookie',
    protect,
    fallback: (_req, res) => res.end('Page'),
  });
  const visitor = await rig.signedIn();
  advanceClock(3601);
  const { text, headers } = await visitor.send('/account');
  expect([text, rig.refreshes(), 'set-cookie' in headers]).toEqual(['Page', 1, true]);
});

test("the host's own WebSockets are guarded, and end with access", async () => {
  const rig = await startRig({ protect });
  const sockets = new WebSocketServer({ noServer: true });
  rig.server.removeAllListeners('upgrade').on('upgrade', (req, socket, head) => {
    if (rig.bff.upgrade(req, socket, head)) return;
    sockets.handleUpgrade(req, socket, head, (ws) => ws.send('Hello'));
  });
  const visitor = await rig.signedIn();
  const connect = (path: string, { cookie = visitor.cookieHeader, origin = rig.url } = {}) =>
    new WebSocket(rig.url.replace('http', 'ws') + path, { origin, headers: { cookie } });
  const refusal = async (socket) => (await once(socket, 'unexpected-response'))[1].statusCode;

  expect(await refusal(connect('/account/live', { cookie: '' }))).toBe(401);
  expect(await refusal(connect('/account/live', { origin: 'https://other.example' }))).toBe(403);
  expect(await refusal(connect('/%61dmin/live'))).toBe(403);

  const socket = connect('/account/live');
  expect(String((await once(socket, 'message'))[0])).toBe('Hello');
  await visitor.post('/auth/logout');
  await eventually(() => expect(socket.readyState).toBe(WebSocket.CLOSED));
});

test('an event stream whose reader left before it began is not watched', async () => {
  const store = new OpenStore();
  const [arrived, answered] = [createGate(), createGate()];
  const rig = await startRig({
    store,
    protect,
    fallback(_req, res) {
      res.once('close', () => {
        res.writeHead(200, { 'content-type': 'text/event-stream' });
        answered.open();
      });
      arrived.open();
    },
  });
  const headers = { cookie: (await rig.signedIn()).cookieHeader };
  const leaving = new AbortController();
  fetch(`${rig.url}/account/events`, { headers, signal: leaving.signal }).catch(() => {});
  await arrived.opened;
  leaving.abort();
  await answered.opened;

  const keys: string[] = [];
  store.before = (_method, key) => keys.push(key);
  // Open streams are looked at every two seconds.
  await sleep(2200);
  expect(keys.filter((key) => key.startsWith('session:'))).toEqual([]);
});
